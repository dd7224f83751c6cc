// One job: its state, its results and what can be done with it.

import { address, ask } from "./api.js";
import { drawChunks } from "./chunks.js";
import { element, folded, say } from "./dom.js";
import { showStatus } from "./list.js";
import { showMessage } from "./messages.js";
import { logLine, reportOf } from "./report.js";
import { viewer } from "./viewer.js";
import { durationOf, momentOf, nameOf } from "./words.js";

const DOWNLOADS = {
  scene: "Download result",
  report: "Report",
  quicklook: "Quicklook",
  stac: "STAC item",
  noise_map: "Noise map",
};

export const isUnfinished = (job) => ["accepted", "running"].includes(job.status);

async function resultsOf(route) {
  const results = await ask(`${route}/results?links=all`);
  const file = (name) => `${route}/files/${nameOf(results[name].href)}`;
  const isFolder = results.scene.type.includes("zarr");
  const [report, picture] = await Promise.all([
    ask(file("report")),
    ask(`${route}/tiles`).then((grid) => viewer(`${route}/tiles`, grid)),
  ]);
  const links = Object.entries(DOWNLOADS)
    .filter(([name]) => name in results && !(isFolder && name === "scene"))
    .map(([name, title]) => {
      const kind = name === "scene" ? "button primary" : "button";
      return element("a", { class: kind, href: address(file(name)), download: true }, title);
    });
  const folder = ["A Zarr result is a folder. Open it at ", element("code", {}, results.scene.signed ?? results.scene.href)];
  const downloads = element("div", { class: "actions", role: "group", "aria-label": "Downloads" }, links);
  return [picture, downloads, isFolder ? element("p", { class: "hint" }, folder) : "", reportOf(report)];
}

export function jobView(id, onChange) {
  const route = `jobs/${encodeURIComponent(id)}`;
  const title = element("h2");
  const badge = element("span");
  const detail = element("p", { class: "hint" });
  const message = element("p", { role: "status" });
  const problem = element("p", { class: "problem", role: "alert" });
  const map = element("canvas", { class: "chunks", role: "img", hidden: true });
  const results = element("div");
  const log = element("ol", { class: "log" });
  const act = (path, method) => ask(path, { method }).then(onChange, (error) => showMessage(problem, error.message));
  const retry = element("button", { hidden: true, onclick: () => act(`${route}/retry`, "POST") }, "Retry");
  const dismiss = element("button", { hidden: true }, "Dismiss");
  const heading = element("div", { class: "heading" }, title, badge, element("div", { class: "actions" }, retry, dismiss));
  let shown;

  async function show(job) {
    const isDone = job.status === "successful";
    const took = isDone && job.started && `took ${durationOf((new Date(job.finished) - new Date(job.started)) / 1000)}`;
    say(title, nameOf(job.scene));
    title.title = job.scene;
    showStatus(badge, job);
    say(detail, [job.processID, momentOf(job.created), took, job.jobID].filter(Boolean).join(" · "));
    showMessage(message, isDone || job.message === job.status ? "" : job.message);
    message.className = job.status === "failed" ? "problem" : "message";
    retry.hidden = !["failed", "dismissed"].includes(job.status);
    dismiss.hidden = job.status === "dismissed";
    const question = isUnfinished(job) ? "Stop this job?" : "Dismiss this job and delete its results from the store?";
    dismiss.onclick = () => confirm(question) && act(route, "DELETE");
    map.hidden = isDone || job.status === "dismissed";
    if (!map.hidden) drawChunks(map, job.chunks);
    log.replaceChildren(...(await ask(`${route}/log`)).log.map(logLine));
    if (!isDone) results.replaceChildren();
    else if (!results.hasChildNodes()) results.replaceChildren(...(await resultsOf(route)));
  }

  let isGone = false;
  async function refresh() {
    if (isGone) return;
    try {
      const job = await ask(route);
      if (JSON.stringify(job) === shown) return;
      await show(job);
      shown = JSON.stringify(job);
      showMessage(problem, "");
    } catch (error) {
      isGone = error.status === 404;
      showMessage(problem, error.message);
    }
  }
  const node = element("div", {}, heading, detail, message, problem, map, results, folded("Log", log));
  return { id, node, refresh };
}
