// Signs in, and keeps the list and the chosen job up to date. The address's fragment names that job.

import { ask, signIn, signOut } from "./api.js";
import { batchList } from "./batches.js";
import { find, say } from "./dom.js";
import { isUnfinished, jobView } from "./job.js";
import { jobList } from "./list.js";
import { startForm } from "./submit.js";

const BUSY_MS = 600;
const IDLE_MS = 3000;
let wake = () => {};

function choose(job) {
  if (job.jobID) location.hash = job.jobID;
  wake();
}

async function follow() {
  const refreshList = jobList(() => wake());
  const refreshBatches = batchList(() => wake());
  let view;
  onhashchange = () => {
    wake();
    find("#job").scrollIntoView({ block: "nearest" });
  };
  document.onvisibilitychange = () => wake();
  for (;;) {
    const woken = new Promise((resolve) => (wake = resolve));
    let pause = IDLE_MS;
    try {
      const [jobs] = await Promise.all([refreshList(location.hash.slice(1)), refreshBatches()]);
      if (!location.hash && jobs.length) {
        history.replaceState(null, "", `#${jobs[0].jobID}`);
        continue;
      }
      const id = location.hash.slice(1);
      if (id && id !== view?.id) find("#job").replaceChildren((view = jobView(id, choose)).node);
      await view?.refresh();
      if (jobs.some(isUnfinished)) pause = BUSY_MS;
      say(find("#outage"), "");
    } catch (error) {
      if (error.status === 401) return location.reload();
      say(find("#outage"), `${error.message} Trying again.`);
    }
    if (!document.hidden) setTimeout(wake, pause);
    await woken;
  }
}

function askForToken() {
  const form = find("#sign-in");
  form.hidden = false;
  find("#token").focus();
  return new Promise((resolve) => {
    form.onsubmit = async (event) => {
      event.preventDefault();
      try {
        resolve(await signIn(find("#token").value.trim()));
        form.reset();
        form.hidden = true;
      } catch (error) {
        say(find(".problem", form), error.status === 401 ? "This service does not know that token." : error.message);
      }
    };
  });
}

async function start() {
  const caller = await signIn().catch((error) => (error.status === 401 ? askForToken() : Promise.reject(error)));
  Object.assign(find("#sign-out"), {
    hidden: !caller.tokens,
    textContent: `Sign out ${caller.name}`,
    onclick: () => signOut().finally(() => location.replace("./")),
  });
  const [{ links }] = await Promise.all([ask("?f=json"), startForm(choose)]);
  const dashboard = links.find((link) => link.rel === "monitor");
  if (dashboard) Object.assign(find("#dashboard"), { href: dashboard.href, hidden: false });
  find("main").hidden = false;
  await follow();
}

start().catch((error) => say(find("#outage"), `${error.message} Reload the page to try again.`));
