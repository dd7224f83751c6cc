// Formatting of names, times and values for display.

export const labelOf = (name) => name.replace(/^.(?=.)/, (first) => first.toUpperCase()).replaceAll("_", " ");
export const nameOf = (path) => path.split("/").findLast(Boolean) ?? path;
export const momentOf = (time) => new Date(time).toLocaleString([], { dateStyle: "medium", timeStyle: "short" });

export function textOf(value) {
  if (value === null || value === undefined) return "–";
  if (typeof value === "boolean") return value ? "yes" : "no";
  if (typeof value === "number") return String(Math.abs(value) >= 1000 ? Math.round(value) : +value.toPrecision(4));
  if (Array.isArray(value)) return value.map(textOf).join(", ") || "–";
  if (typeof value === "string") return value;
  return Object.entries(value).map(([name, each]) => `${name} ${textOf(each)}`).join("; ");
}

export function durationOf(seconds) {
  if (seconds < 100) return `${+seconds.toPrecision(2)} s`;
  return seconds < 6000 ? `${Math.round(seconds / 60)} min` : `${(seconds / 3600).toFixed(1)} h`;
}
