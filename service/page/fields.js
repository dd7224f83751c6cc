// Form fields made from schemas. Each has a node and a value(), which is undefined when the field is left empty.

import { upload } from "./api.js";
import { element } from "./dom.js";
import { labelOf } from "./words.js";

let count = 0;

function labelled(name, control, description = "") {
  const id = `hint-${count++}`;
  control.setAttribute("aria-describedby", id);
  const hint = description.split("`").map((part, index) => (index % 2 ? element("code", {}, part) : part));
  const label = element("label", {}, labelOf(name), control);
  return element("div", { class: "field" }, label, element("p", { id, class: "hint" }, hint));
}

export function field(name, schema, description = schema.description) {
  const choices = schema.type === "boolean" ? [true, false] : schema.enum;
  const shown = (value) => (typeof value === "boolean" ? (value ? "yes" : "no") : String(value));
  const fallback = schema.default === undefined ? "automatic" : `${shown(schema.default)} (default)`;
  if (choices) {
    const options = [fallback, ...choices.map(shown)].map((text) => element("option", {}, text));
    const select = element("select", { name }, options);
    return { node: labelled(name, select, description), value: () => choices[select.selectedIndex - 1] };
  }
  const takesList = [schema, ...(schema.anyOf ?? [])].some((each) => each.type === "array");
  const input = element("input", { name, placeholder: fallback, autocomplete: "off", spellcheck: "false" });
  const hint = `${description ?? ""}${takesList ? " Separate several values with commas." : ""}`;
  return { node: labelled(name, input, hint), value: () => input.value.trim() || undefined };
}

// A field for a path or a local file. The file is uploaded once, however often it is estimated or submitted.
export function placeField(name, description) {
  let file, sent, sending;
  const path = element("input", { name, placeholder: "Path or s3:// address", spellcheck: "false" });
  const picker = element("input", { type: "file", name: `${name}-file`, hidden: true });
  const choose = element("button", { type: "button", class: "drop" }, "or choose or drop a file");
  const bar = element("progress", { "aria-label": "Upload" });
  const cancel = element("button", { type: "button", onclick: () => sending.abort() }, "Cancel");
  const progress = element("div", { class: "heading", hidden: true }, bar, cancel);

  function take(chosen) {
    if (chosen) [file, sent, path.value, picker.value] = [chosen, undefined, chosen.name, ""];
  }
  path.oninput = () => (file = undefined);
  choose.onclick = () => picker.click();
  picker.onchange = () => take(picker.files[0]);
  choose.ondragover = (event) => event.preventDefault();
  choose.ondrop = (event) => {
    event.preventDefault();
    take(event.dataTransfer.files[0]);
    path.dispatchEvent(new Event("change", { bubbles: true }));
  };

  async function value() {
    if (!file) return path.value.trim() || undefined;
    const wanted = file;
    if (sent?.file !== wanted) {
      [sending, bar.value, progress.hidden] = [new AbortController(), 0, false];
      try {
        sent = { file: wanted, href: await upload(wanted, (share) => (bar.value = share), sending.signal) };
      } finally {
        progress.hidden = true;
      }
    }
    return sent.href;
  }
  return { node: element("div", {}, labelled(name, path, description), choose, picker, progress), value, path };
}
