// Making elements. A string child becomes a text node, so nothing that users write is read as markup.

export const find = (selector, within = document) => within.querySelector(selector);

export function element(tag, attributes = {}, ...children) {
  const node = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") node.addEventListener(name.slice(2), value);
    else if (value !== undefined && value !== false) node.setAttribute(name, value === true ? "" : value);
  }
  node.append(...children.flat().filter(Boolean));
  return node;
}

// Set a node's text if it differs. Screen readers announce a live region whenever it is written.
export function say(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

export function facts(pairs) {
  const fact = ([name, value]) => element("div", {}, element("dt", {}, name), element("dd", {}, value));
  return element("dl", {}, pairs.map(fact));
}

export const folded = (title, ...children) => element("details", {}, element("summary", {}, title), ...children);
