// What the viewer shows: which band and date, the comparison or what was removed, and at what contrast.

import { ask } from "./api.js";
import { element } from "./dom.js";

const UNDATED = "Choose a date";
const chooser = (label, texts) => element("select", { "aria-label": label }, texts.map((text) => new Option(text)));
const distinct = (views, key) => [...new Set(views.map((view) => view[key]))].filter(Boolean);

// Return the viewer's controls. `onChange` receives the tiles' query, and whether they show what was removed.
export function display(route, grid, centreOf, onChange) {
  const mode = chooser("Show", ["Before and after", "What was removed"]);
  const [band, date] = [chooser("Band", distinct(grid.views, "band")), chooser("Date", [UNDATED, ...distinct(grid.views, "date")])];
  const stretch = element("button", {}, "Stretch to this view");
  const contrast = element("input", { type: "range", min: 0, max: 5, step: 0.5, value: 0, "aria-label": "Contrast" });
  const scale = element("span", { class: "hint" });
  let ranges;
  let asked = 0;

  function view() {
    const own = grid.views.flatMap((each, index) => (each.band === band.value ? [index] : []));
    return own.find((index) => grid.views[index].date === date.value) ?? own[0];
  }

  function tell() {
    const isRemoved = mode.selectedIndex === 1;
    const gain = 2 ** contrast.value;
    const query = new URLSearchParams({ view: ranges.view });
    for (const { low, middle, high, removed } of ranges.bands) {
      query.append("low", isRemoved ? -removed / gain : middle + (low - middle) / gain);
      query.append("high", isRemoved ? removed / gain : middle + (high - middle) / gain);
    }
    const [low, high] = ["low", "high"].map((end) => +Number(query.get(end)).toPrecision(4));
    scale.textContent = `Black is ${low}, white is ${high}`;
    onChange(query, isRemoved);
  }

  async function measure() {
    const [turn, chosen] = [++asked, view()];
    date.value = grid.views[chosen].date || UNDATED;
    try {
      const bands = await ask(`${route}/stretch?${new URLSearchParams({ view: chosen, ...centreOf() })}`);
      if (turn !== asked) return;
      ranges = { view: chosen, bands };
      tell();
    } catch (error) {
      scale.textContent = error.message;
    }
  }

  band.onchange = stretch.onclick = measure;
  date.onchange = () => {
    // The overview has no dates, and a band may lack this one.
    if (grid.views[view()].date !== date.value) band.value = grid.views.find((each) => each.date === date.value).band;
    measure();
  };
  mode.onchange = contrast.onchange = () => (ranges ? tell() : measure());
  [mode.hidden, band.hidden, date.hidden] = [!grid.before, band.length < 2, date.length < 3];
  date.options[0].hidden = true;
  const slider = element("span", { class: "contrast" }, "Contrast", contrast);
  return element("div", { class: "actions", role: "group", "aria-label": "Display" }, mode, band, date, stretch, slider, scale);
}
