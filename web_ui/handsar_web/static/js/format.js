// Numbers as the operator reads them.

export function fixed(value, digits = 0) {
  const text = Math.abs(value).toFixed(digits);
  return value < 0 && Number(text) ? `−${text}` : text;
}

export const mm = (metres, digits = 1) => fixed(1e3 * metres, digits);
export const count = (number) => number.toLocaleString("en");
const counted = (noun) => (number) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;
export const sweeps = counted("sweep");
export const warnings = counted("warning");
export const rig = (scan) => (scan.calibrated ? "calibrated" : "not calibrated");
export const when = (iso) => new Date(iso).toLocaleString([], { dateStyle: "medium", timeStyle: "short" });
export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1).replace(/[^.?…]$/, "$&.");

/** A proposed region's notes, less those that have joined the warnings. */
export const regionNotes = (scan) => scan.region_notes.filter((note) => !scan.warnings.includes(note));

export function band([lowHz, highHz]) {
  const [scale, unit] = highHz >= 1e9 ? [1e9, "GHz"] : highHz >= 1e6 ? [1e6, "MHz"] : [1e3, "kHz"];
  const ends = new Set([lowHz, highHz].map((hz) => Number((hz / scale).toPrecision(4))));
  return `${[...ends].join("–")} ${unit}`;
}
