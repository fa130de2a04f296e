// Numbers as the operator reads them.

import { axisLabel } from "./image/depth.js";

export function fixed(value, digits = 0) {
  const text = Math.abs(value).toFixed(digits);
  return value < 0 && Number(text) ? `−${text}` : text;
}

export const mm = (metres, digits = 1) => fixed(1e3 * metres, digits);
export const place = (pointM) => `${pointM.map((metres) => mm(metres)).join(", ")} mm`;
export const level = ({ db, isFloor }) => `${isFloor ? "below " : ""}${fixed(db, 1)} dB`;
export const gateText = ({ axis, nearM, farM }) => `${axisLabel(axis)} ${mm(nearM, 0)} to ${mm(farM, 0)} mm`;
export const percent = (share) => `${Math.floor(100 * share)}%`;
export const megabytes = (bytes) => `${fixed(Math.max(bytes / 1e6, 0.1), bytes < 1e7 ? 1 : 0)}\u00a0MB`;
export const count = (number) => number.toLocaleString("en");
const counted = (noun) => (number) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;
export const sweeps = counted("sweep");
export const findings = counted("finding");
export const warnings = counted("warning");
export const rig = (scan) => (scan.calibrated ? "calibrated" : "not calibrated");
const DATE_AND_TIME = new Intl.DateTimeFormat([], { dateStyle: "medium", timeStyle: "short" });
export const when = (iso) => DATE_AND_TIME.format(new Date(iso));
export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1).replace(/[^.?…]$/, "$&.");

/** A proposed region's notes, less those that have joined the warnings. */
export const regionNotes = (scan) => scan.region_notes.filter((note) => !scan.warnings.includes(note));

export function band([lowHz, highHz]) {
  const [scale, unit] = highHz >= 1e9 ? [1e9, "GHz"] : highHz >= 1e6 ? [1e6, "MHz"] : [1e3, "kHz"];
  const ends = new Set([lowHz, highHz].map((hz) => Number((hz / scale).toPrecision(4))));
  return `${[...ends].join("–")} ${unit}`;
}
