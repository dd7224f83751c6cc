// A plan, a report and a log, laid out for reading.

import { element, facts, folded } from "./dom.js";
import { nodesOf } from "./messages.js";
import { durationOf, labelOf, textOf } from "./words.js";

const listOf = (lines, kind) =>
  lines.length > 0 && element("ul", { class: kind }, lines.map((line) => element("li", {}, nodesOf(line))));
const allOf = (record) => facts(Object.entries(record).map(([name, value]) => [labelOf(name), textOf(value)]));

function sizeOf({ shape: [bands, height, width], dtype }) {
  return `${width} × ${height}, ${bands}\u00a0band${bands > 1 ? "s" : ""}, ${dtype}`;
}

// One line for each run of bands that are alike. A report from release 0.1 has no meanings.
function meaningsOf(meanings = []) {
  const runs = [];
  for (const each of meanings) {
    const text = `${[each.quantity, each.polarisation].filter(Boolean).join(" ")}, as ${each.reason}; ${each.treatment}`;
    if (runs.at(-1)?.text === text) runs.at(-1).last = each.band;
    else runs.push({ text, first: each.band, last: each.band, name: each.name });
  }
  const subject = ({ first, last, name }) =>
    first < last ? `Bands ${first}–${last}` : `Band ${first}${name ? ` (${name})` : ""}`;
  return listOf(runs.map((run) => `${subject(run)}: ${run.text}`), "notes");
}

export function estimateOf({ scene, meanings, recipe, plan, notes, warnings, confidence }) {
  const figures = facts([
    ["Filter", recipe.filter],
    ["Scene", sizeOf(scene)],
    ["CPU time", `about ${durationOf(plan.projected_cpu_seconds)}`],
    ["Memory a core", `${plan.projected_mib_a_core} MiB`],
    ["Chunks", `${plan.chunks} of side ${plan.chunk}`],
    ...(confidence ? [["Confidence in the noise", confidence.level]] : []),
  ]);
  return element("div", {}, figures, listOf(warnings, "warnings"), meaningsOf(meanings), listOf(notes, "notes"));
}

function bandTable(bands) {
  const unit = bands.some((band) => band.noise_before?.looks) ? "Looks" : "Noise σ";
  const level = (noise) => textOf(noise?.looks ?? noise?.sigma);
  const percent = (share, digits) => (share === null ? "–" : `${+(100 * share).toFixed(digits)}%`);
  const columns = {
    Band: (band) => String(band.band),
    [`${unit} before`]: (band) => level(band.noise_before),
    [`${unit} after`]: (band) => level(band.noise_after),
    "Removed: deviation": (band) => textOf(band.method_noise.deviation),
    "Removed: correlation": (band) => textOf(band.method_noise.lag_one_correlation),
    "Change of mean": (band) => percent(band.radiometric_bias.relative, 3),
    "Valid pixels": (band) => percent(band.valid_fraction, 1),
  };
  const head = element("tr", {}, Object.keys(columns).map((title) => element("th", { scope: "col" }, title)));
  const row = (band) => element("tr", {}, Object.values(columns).map((cell) => element("td", {}, cell(band))));
  const table = element("table", {}, element("thead", {}, head), element("tbody", {}, bands.map(row)));
  return element("div", { class: "table", tabindex: 0, role: "region", "aria-label": "Figures by band" }, table);
}

export function reportOf({ scene, meanings, recipe, plan, notes, warnings, confidence, bands, timings }) {
  const { parameters, groups, ...rest } = recipe;
  return element(
    "div",
    { class: "report" },
    element("h3", {}, "Report"),
    element("p", { class: "hint" }, `${recipe.filter} on ${sizeOf(scene)}`),
    Boolean(confidence) && element("p", { class: "hint" }, `Confidence in the noise estimate: ${confidence.level}`),
    listOf(warnings, "warnings"),
    bands.length > 0 && bandTable(bands),
    meaningsOf(meanings),
    listOf(notes, "notes"),
    folded("Recipe", allOf(rest), [parameters ?? []].flat().map(allOf)),
    folded("Plan and timings", allOf(plan), allOf(timings)),
  );
}

export function logLine({ time, message }) {
  const moment = element("time", { datetime: time }, new Date(time).toLocaleTimeString());
  return element("li", {}, moment, element("span", {}, nodesOf(message)));
}
