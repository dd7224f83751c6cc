// Fetches and paints picture tiles. Only those in view are asked for, a few at a time.

const AT_ONCE = 4;
const KEPT = 400;
const RETRY_MS = 5000;

export function tilePainter(base, grid, onSettled, query = "") {
  const tiles = new Map();
  let loading = 0;

  function load(key) {
    const tile = { image: new Image() };
    const settle = (state) => () => {
      Object.assign(tile, state, { at: Date.now() });
      loading--;
      onSettled();
    };
    loading++;
    tile.image.onload = settle({ isReady: true });
    tile.image.onerror = settle({ hasFailed: true });
    tile.image.src = `${base}/${key}.png?${query}`;
    tiles.set(key, tile);
    if (tiles.size > KEPT) tiles.delete(tiles.keys().next().value);
  }

  function used(key) {
    const tile = tiles.get(key);
    if (tile && tiles.delete(key)) tiles.set(key, tile);
    return tile;
  }

  // Paints one side between two x of the canvas, and counts the tiles that it lacks.
  return function paint(context, side, level, { x, y, scale }, [from, to], lacking) {
    const span = grid.tile * 2 ** level;
    const range = (start, end, length) => [
      Math.max(0, Math.floor(start / scale / span)),
      Math.ceil(Math.min(end / scale, length) / span),
    ];
    const [left, right] = range(from - x, to - x, grid.width);
    const [top, bottom] = range(-y, context.canvas.height - y, grid.height);
    context.save();
    context.beginPath();
    context.rect(from, 0, to - from, context.canvas.height);
    context.clip();
    for (let row = top; row < bottom; row++) {
      for (let column = left; column < right; column++) {
        const keyAt = (up) => `${level + up >= grid.compared && side === "before" ? "after" : side}/${level + up}/${column >> up}/${row >> up}`;
        const tile = used(keyAt(0));
        if (!tile?.isReady) lacking[tile?.hasFailed ? "failed" : "waiting"]++;
        const isDue = !tile || (tile.hasFailed && Date.now() - tile.at > RETRY_MS);
        if (isDue && loading < AT_ONCE) load(keyAt(0));

        // Until a tile arrives, part of a coarser one stands in.
        let up = 0;
        while (level + up < grid.levels && !used(keyAt(up))?.isReady) up++;
        if (level + up === grid.levels) continue;
        const width = Math.min(span, grid.width - column * span);
        const height = Math.min(span, grid.height - row * span);
        const source = [(column % 2 ** up) * span, (row % 2 ** up) * span, width, height];
        const [x0, x1] = [0, width].map((edge) => Math.round(x + (column * span + edge) * scale));
        const [y0, y1] = [0, height].map((edge) => Math.round(y + (row * span + edge) * scale));
        const { image } = tiles.get(keyAt(up));
        context.drawImage(image, ...source.map((each) => each / 2 ** (level + up)), x0, y0, x1 - x0, y1 - y0);
      }
    }
    context.restore();
  };
}
