// The list of jobs, a page at a time.

import { ask } from "./api.js";
import { element, find, say } from "./dom.js";
import { momentOf, nameOf } from "./words.js";

const PAGE = 8;

export function showStatus(badge, job) {
  badge.className = `badge ${job.status}`;
  say(badge, job.status === "running" ? `running ${job.progress}%` : job.status);
}

function rowOf(job) {
  const name = element("strong", {}, nameOf(job.scene));
  const detail = element("small", {}, `${job.processID} · ${momentOf(job.created)}`);
  const link = element("a", { href: `#${job.jobID}` }, name, element("span", { class: "badge" }), detail);
  return element("li", { "data-id": job.jobID }, link);
}

export function jobList(onTurn) {
  const [list, status, newer, older] = ["#jobs ul", "#jobs select", "#newer", "#older"].map((each) => find(each));
  const starts = [];
  let jobs = [];
  status.onchange = () => onTurn((starts.length = 0));
  const search = find("#jobs input");
  search.oninput = status.onchange;
  newer.onclick = () => onTurn(starts.pop());
  older.onclick = () => onTurn(starts.push(jobs.at(-1).jobID));

  return async function refresh(chosen) {
    const query = new URLSearchParams({ limit: PAGE, status: status.value, name: search.value });
    if (starts.length) query.set("before", starts.at(-1));
    const answer = await ask(`jobs?${query}`);
    jobs = answer.jobs;
    // Rows stay in place, so that a refresh takes neither the focus nor a click.
    for (const row of [...list.children]) if (!jobs.some((job) => job.jobID === row.dataset.id)) row.remove();
    jobs.forEach((job, index) => {
      const row = [...list.children].find((each) => each.dataset.id === job.jobID) ?? rowOf(job);
      if (list.children[index] !== row) list.insertBefore(row, list.children[index] ?? null);
      showStatus(find(".badge", row), job);
      row.firstChild.ariaCurrent = job.jobID === chosen;
    });
    find("#jobs > .hint").hidden = jobs.length > 0;
    newer.hidden = !starts.length;
    older.hidden = !answer.links.some((link) => link.rel === "next");
    return jobs;
  };
}
