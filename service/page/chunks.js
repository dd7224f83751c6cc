// The map of a job's chunks.

const SIDE = 1200;

export function drawChunks(canvas, { rows, columns, done }) {
  const cell = Math.max(1, Math.floor(SIDE / Math.max(rows, columns)));
  const gap = cell < 6 ? 0 : Math.min(Math.ceil(cell / 16), 8);
  [canvas.width, canvas.height] = [columns * cell, rows * cell];
  const style = getComputedStyle(canvas);
  const colours = ["--line", "--accent"].map((name) => style.getPropertyValue(name));
  const context = canvas.getContext("2d");
  let count = 0;
  for (let index = 0; index < rows * columns; index++) {
    const bit = (parseInt(done.at(-1 - (index >> 2)) ?? "0", 16) >> (index & 3)) & 1;
    count += bit;
    context.fillStyle = colours[bit];
    context.beginPath();
    context.roundRect((index % columns) * cell, Math.floor(index / columns) * cell, cell - gap, cell - gap, gap);
    context.fill();
  }
  canvas.ariaLabel = `${count} of ${rows * columns} chunks done`;
}
