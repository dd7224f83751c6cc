// The form that estimates and submits a job.

import { ask } from "./api.js";
import { find, say } from "./dom.js";
import { field, placeField } from "./fields.js";
import { showMessage } from "./messages.js";
import { estimateOf } from "./report.js";

// The members of a scene's link. Its other properties are options, and get a field each.
const LINK_MEMBERS = ["href", "type", "rel", "title", "hreflang", "length"];

function fieldsOf(inputs, keyword) {
  const wanted = Object.entries(inputs).filter(([name, input]) => input.keywords.includes(keyword) && name !== "scene");
  const make = (name, { schema, description }) =>
    name === "second" ? placeField(name, description) : field(name, schema, description);
  return wanted.map(([name, input]) => [name, make(name, input)]);
}

async function valuesOf(fields) {
  const values = {};
  for (const [name, each] of fields) values[name] = await each.value();
  return values;
}

function fill(details, fields) {
  details.hidden = !fields.length;
  find("div", details).replaceChildren(...fields.map(([, each]) => each.node));
}

export async function startForm(onAccepted) {
  const [form, filter, estimate] = ["#submit", "#filter", "#estimate"].map((selector) => find(selector));
  const problem = find(".problem", form);
  const [{ processes }, auto] = await Promise.all([ask("processes"), ask("processes/auto")]);
  const scene = placeField("scene");
  const parts = Object.entries(auto.inputs.scene.schema.properties)
    .filter(([name]) => !LINK_MEMBERS.includes(name))
    .map(([name, schema]) => [name, field(name, schema)]);
  const options = fieldsOf(auto.inputs, "job");
  let parameters = [];
  let isBusy = false;

  scene.path.required = true;
  find("#scene").replaceChildren(scene.node);
  fill(find("#options"), [...parts, ...options]);
  filter.replaceChildren(...processes.map(({ id }) => new Option(id, id, id === "auto", id === "auto")));

  // A filter's own parameter takes the place of a job's option of the same name.
  function offer(fields) {
    fill(find("#parameters"), (parameters = fields));
    for (const [name, each] of options) each.node.hidden = fields.some(([own]) => own === name);
  }

  filter.onchange = async () => {
    const id = filter.value;
    say(find("#about"), processes.find((process) => process.id === id).description);
    offer([]);
    try {
      const { inputs } = await ask(`processes/${id}`);
      if (id === filter.value) offer(fieldsOf(inputs, "filter"));
    } catch (error) {
      showMessage(problem, error.message);
    }
  };
  await filter.onchange();

  const [name, paths, items] = ["[name=batch]", "textarea", "[name=items]"].map((each) => find(`#many ${each}`));
  const isBatch = () => Boolean(paths.value.trim() || items.value.trim());

  function batchOf(inputs) {
    const scenes = [inputs.scene.href ?? "", ...paths.value.split("\n")].map((line) => line.trim()).filter(Boolean);
    const shared = { ...inputs, scene: { ...inputs.scene, href: undefined } };
    return { name: name.value.trim() || undefined, process: filter.value, inputs: shared, scenes, items: items.value.trim() || undefined };
  }

  form.oninput = () => {
    estimate.replaceChildren();
    scene.path.required = !(find("[value=plan]", form).hidden = isBatch());
  };
  form.onsubmit = async (event) => {
    event.preventDefault();
    if (isBusy) return;
    // Disabling the buttons would take the keyboard's focus away.
    form.ariaBusy = isBusy = true;
    showMessage(problem, "");
    estimate.replaceChildren();
    try {
      const route = `processes/${filter.value}`;
      const inputs = await valuesOf([...options, ...parameters]);
      inputs.scene = { ...(await valuesOf(parts)), href: await scene.value() };
      const request = { method: "POST", body: { inputs }, headers: { Prefer: "respond-async" } };
      if (isBatch()) onAccepted(await ask("batches", { method: "POST", body: batchOf(inputs) }));
      else if (event.submitter?.value === "plan") estimate.replaceChildren(estimateOf(await ask(`${route}/plan`, request)));
      else onAccepted(await ask(`${route}/execution`, request));
    } catch (error) {
      showMessage(problem, error.message);
    } finally {
      form.ariaBusy = isBusy = false;
    }
  };
}
