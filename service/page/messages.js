// The service's messages, which mention an option as `name` or `name=value`. The page shows its field's label instead.

import { element } from "./dom.js";
import { labelOf } from "./words.js";

const MENTION = /^(scene\.)?([a-z][a-z_]*)(?:=(.+))?$/;
const shownIn = new WeakMap();

// Return the nodes for a text between backticks: an option's label with its value, or else the text as code.
function quoted(text) {
  const [, inScene, name, value] = text.match(MENTION) ?? [];
  const isFilter = name === "process" || name === "filter";
  const isOption = name && (inScene || value || isFilter || document.querySelector(`#submit [name="${name}"]`));
  if (!isOption) return element("code", {}, text);
  const label = element("b", { class: "option" }, labelOf(isFilter ? "filter" : name));
  return value ? [label, " = ", element("code", {}, value)] : label;
}

// Return a message as text and nodes. A backtick without a partner stays as it is.
export const nodesOf = (message) => message.split(/`([^`]+)`/).flatMap((part, index) => (index % 2 ? quoted(part) : part));

// Put a message in a node, unless it is there already: screen readers announce a live region whenever it is written.
export function showMessage(node, message) {
  if (shownIn.get(node) !== message) node.replaceChildren(...nodesOf(message).filter(Boolean));
  shownIn.set(node, message);
}
