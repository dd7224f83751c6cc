// Turns mouse, touch and keyboard into pan(dx, dy) and zoom(factor, x, y), in the node's pixels.

const STEP = 80;

export function listen(node, { pan, zoom, fit, actual }) {
  const pointers = new Map();
  const at = (event) => {
    const { left, top } = node.getBoundingClientRect();
    return [event.clientX - left, event.clientY - top];
  };
  function grip() {
    const [[x0, y0], [x1, y1] = [x0, y0]] = pointers.values();
    return { x: (x0 + x1) / 2, y: (y0 + y1) / 2, spread: Math.hypot(x1 - x0, y1 - y0) };
  }

  node.onpointerdown = (event) => {
    if (event.button) return;
    node.setPointerCapture(event.pointerId);
    pointers.set(event.pointerId, at(event));
  };
  node.onpointermove = (event) => {
    if (!pointers.has(event.pointerId)) return;
    const old = grip();
    pointers.set(event.pointerId, at(event));
    const now = grip();
    pan(now.x - old.x, now.y - old.y);
    if (old.spread && now.spread) zoom(now.spread / old.spread, now.x, now.y);
  };
  node.onpointerup = node.onpointercancel = (event) => pointers.delete(event.pointerId);
  node.ondblclick = (event) => zoom(event.shiftKey ? 0.5 : 2, ...at(event));
  node.onwheel = (event) => {
    event.preventDefault();
    zoom(2 ** (-event.deltaY / (event.deltaMode ? 9 : 300)), ...at(event));
  };

  const keys = {
    ArrowLeft: () => pan(STEP, 0),
    ArrowRight: () => pan(-STEP, 0),
    ArrowUp: () => pan(0, STEP),
    ArrowDown: () => pan(0, -STEP),
    "+": () => zoom(2),
    "=": () => zoom(2),
    "-": () => zoom(0.5),
    0: fit,
    1: actual,
  };
  node.onkeydown = (event) => {
    if (!(event.key in keys) || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    keys[event.key]();
  };
}
