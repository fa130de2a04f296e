// What this browser remembers across reloads: the display settings, and how each of the latest scans was looked at.

import { FRESH_VIEW, state, update, watch, whenChanged } from "./state.js";

const STORAGE_KEY = "handsar-display";
const VERSION = 1;
const SETTINGS = ["theme", "mode", "colour", "chosenRangeDb", "look", "turns", "large", "libraryOrder", "operator"];
const MOST_SCANS = 100;
const MOST_REGIONS = 20;
const SAVE_AFTER_MS = 300;

const pick = (keys) => Object.fromEntries(keys.map((key) => [key, state[key]]));

// `scans` holds {id, frame, view, regions}, the latest first.
const memory = load();
let applied = null; // the scan and frame that the state's view belongs to
let saveTimer = null;

export function remember() {
  update(memory.settings);
  whenChanged(["scan", "look"], () => `${state.scanId} ${frame()}`, recall);
  watch(SETTINGS, () => {
    memory.settings = pick(SETTINGS);
    saveSoon();
  });
  watch(Object.keys(FRESH_VIEW), () => applied?.id === state.scanId && noteView());
  addEventListener("pagehide", () => saveTimer && save());
}

/** The regions that a scan had before the operator changed it here, the latest last. Null stands for a proposed one. */
export const earlierRegions = (id) => entryOf(id)?.regions ?? [];

export function setEarlierRegions(id, regions) {
  note(id, { regions: regions.slice(-MOST_REGIONS) });
}

/** A gate or a zoom means the same only on the same region, seen from the same side. */
const frame = () => (state.scan?.region ? JSON.stringify([state.scan.region, state.look]) : null);
const entryOf = (id) => memory.scans.find((scan) => scan.id === id);

/** A scan comes back as it was left. One that is new here takes over from the last, if it has the same region. */
function recall() {
  const [own, [last]] = [entryOf(state.scanId), memory.scans];
  applied = frame() && { id: state.scanId, frame: frame() };
  if (!applied) return;
  if (own?.frame === applied.frame) update(own.view);
  else if (!own && last?.frame === applied.frame) update({ ...last.view, cursor: null });
  else update(FRESH_VIEW);
  noteView();
}

function noteView() {
  note(applied.id, { frame: applied.frame, view: pick(Object.keys(FRESH_VIEW)) });
}

function note(id, changes) {
  const others = memory.scans.filter((scan) => scan.id !== id);
  memory.scans = [{ id, ...entryOf(id), ...changes }, ...others].slice(0, MOST_SCANS);
  saveSoon();
}

function load() {
  try {
    const stored = JSON.parse(localStorage.getItem(STORAGE_KEY));
    if (stored?.version === VERSION) return stored;
  } catch {
    // A browser may forbid storage. The page then starts afresh each time.
  }
  return { version: VERSION, settings: {}, scans: [] };
}

function saveSoon() {
  saveTimer ??= setTimeout(save, SAVE_AFTER_MS);
}

function save() {
  saveTimer = null;
  try {
    localStorage.setItem(STORAGE_KEY, JSON.stringify(memory));
  } catch {
    // As in `load`.
  }
}
