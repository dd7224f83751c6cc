// Before and after in one picture, with a swipe between them.

import { address } from "./api.js";
import { display } from "./display.js";
import { element, say } from "./dom.js";
import { listen } from "./gestures.js";
import { tilePainter } from "./tiles.js";

const CLOSEST = 16;
const HELP = "Drag or use the arrow keys to pan. Scroll, pinch or press + and − to zoom.";

const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

export function viewer(route, grid) {
  const canvas = element("canvas", { tabindex: 0, role: "application", "aria-label": `Before and after. ${HELP}` });
  const swipe = element("input", { type: "range", max: 100, step: "any", value: 50, "aria-label": "Swipe" });
  const line = element("div", { class: "line" });
  const percent = element("span", { class: "zoom" });
  const note = element("p", { class: "hint" });
  const tags = ["Before", "After"].map((text) => element("span", { class: `tag ${text.toLowerCase()}` }, text));
  let paint = tilePainter(address(route), grid, redraw);
  let isRemoved = false;
  // The centre is in the scene's pixels. The view starts at full resolution, since zooming out hides the noise.
  const view = { x: grid.width / 2, y: grid.height / 2, scale: 1 };
  let frame;

  const whole = () => Math.min(canvas.clientWidth / grid.width, canvas.clientHeight / grid.height, CLOSEST);
  // If the coarse levels are missing, zooming out is limited: the whole scene would take too many tiles.
  const isCut = grid.tile * 2 ** (grid.levels - 1) < Math.max(grid.width, grid.height);
  const farthest = () => Math.min(1, Math.max(whole(), isCut ? 2 ** -grid.levels : 0));

  function pan(dx, dy) {
    const within = (centre, length, room) => {
      const half = Math.min(room / view.scale, length) / 2;
      return clamp(centre, half, length - half);
    };
    view.x = within(view.x - dx / view.scale, grid.width, canvas.clientWidth);
    view.y = within(view.y - dy / view.scale, grid.height, canvas.clientHeight);
    redraw();
  }

  function zoom(factor, x = canvas.clientWidth / 2, y = canvas.clientHeight / 2) {
    const scale = clamp(view.scale * factor, farthest(), CLOSEST);
    const shift = 1 - scale / view.scale;
    view.scale = scale;
    pan((x - canvas.clientWidth / 2) * shift, (y - canvas.clientHeight / 2) * shift);
  }

  function redraw() {
    frame ??= requestAnimationFrame(draw);
  }

  function draw() {
    frame = undefined;
    if (!canvas.isConnected) return;
    const [width, height] = [canvas.clientWidth, canvas.clientHeight].map((side) => Math.round(side * devicePixelRatio));
    Object.assign(canvas, { width, height });
    const scale = view.scale * devicePixelRatio;
    const placed = { x: width / 2 - view.x * scale, y: height / 2 - view.y * scale, scale };
    const level = clamp(Math.round(-Math.log2(view.scale)), 0, grid.levels - 1);
    const split = grid.before && !isRemoved ? Math.round((width * swipe.value) / 100) : 0;
    const context = canvas.getContext("2d");
    const lacking = { waiting: 0, failed: 0 };
    context.imageSmoothingEnabled = view.scale < 1;
    if (split > 0) paint(context, "before", level, placed, [0, split], lacking);
    if (split < width) paint(context, isRemoved ? "removed" : "after", level, placed, [split, width], lacking);

    line.style.left = `${swipe.value}%`;
    canvas.ariaBusy = lacking.waiting > 0;
    say(percent, `${+(100 * view.scale).toPrecision(3)}%`);
    if (lacking.failed) say(note, "Part of the picture could not be loaded. Move it to try again.");
    else if (!grid.before) say(note, "The input has changed or gone since this job ran, so only the result is shown.");
    else say(note, level >= grid.compared ? "From this far, both sides show the result. Zoom in to compare." : HELP);
  }

  const fit = () => zoom(whole() / view.scale);
  const actual = () => zoom(1 / view.scale);
  const button = (text, label, onclick) => element("button", { "aria-label": label, onclick }, text);
  const tools = element(
    "div",
    { class: "tools" },
    button("−", "Zoom out", () => zoom(0.5)),
    percent,
    button("+", "Zoom in", () => zoom(2)),
    button("Fit", undefined, fit),
    button("1:1", undefined, actual),
  );
  swipe.oninput = redraw;
  swipe.hidden = line.hidden = tags[0].hidden = !grid.before;

  function inView() {
    const [dx, dy] = [canvas.clientWidth, canvas.clientHeight].map((side) => side / view.scale / 2);
    const [left, top, right, bottom] = [view.x - dx, view.y - dy, view.x + dx + 1, view.y + dy + 1].map(Math.floor);
    return { left, top, right, bottom };
  }
  const choices = display(route, grid, inView, (query, removed) => {
    [paint, isRemoved] = [tilePainter(address(route), grid, redraw, query), removed];
    swipe.hidden = line.hidden = tags[0].hidden = !grid.before || isRemoved;
    say(tags[1], isRemoved ? "Removed" : "After");
    redraw();
  });
  listen(canvas, { pan, zoom, fit, actual });
  new ResizeObserver(() => canvas.clientWidth && zoom(1)).observe(canvas);
  return element("div", {}, choices, element("div", { class: "viewer" }, canvas, line, swipe, tags, tools), note);
}
