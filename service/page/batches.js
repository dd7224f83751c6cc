// The newest batches, each with its progress and what can be done with it.

import { address, ask } from "./api.js";
import { element, find } from "./dom.js";
import { showStatus } from "./list.js";
import { showMessage } from "./messages.js";
import { durationOf } from "./words.js";

function rowOf({ batchID, name }, onChange) {
  const route = `batches/${batchID}`;
  const badge = element("span");
  const detail = element("p", { class: "hint" });
  const act = (path, method) => ask(path, { method }).then(onChange, (error) => showMessage(detail, error.message));
  const retry = element("button", { onclick: () => act(`${route}/retry`, "POST") }, "Retry the rest");
  const stop = element("button", { onclick: () => confirm("Stop this batch?") && act(route, "DELETE") }, "Stop");
  const results = element("a", { class: "button", href: address(`${route}/results`) }, "STAC collection");
  const heading = element("div", { class: "heading" }, element("b", {}, name), badge);
  const node = element("div", { class: "batch" }, heading, detail, element("div", { class: "actions" }, results, retry, stop));

  function show(batch) {
    showStatus(badge, batch);
    showMessage(detail, batch.message + (batch.secondsLeft ? ` · about ${durationOf(batch.secondsLeft)} left` : ""));
    retry.hidden = !batch.counts.failed && batch.status !== "dismissed";
    stop.hidden = "finished" in batch;
  }
  return { node, show };
}

export function batchList(onChange) {
  const [section, rows] = [find("#batches"), new Map()];
  return async function refresh() {
    const { batches } = await ask("batches?limit=4");
    for (const [id, row] of rows) if (!batches.some((batch) => batch.batchID === id) && rows.delete(id)) row.node.remove();
    for (const batch of batches.toReversed()) {
      if (!rows.has(batch.batchID)) find("h2", section).after(rows.set(batch.batchID, rowOf(batch, onChange)).get(batch.batchID).node);
      rows.get(batch.batchID).show(batch);
    }
    section.hidden = !batches.length;
    return batches;
  };
}
