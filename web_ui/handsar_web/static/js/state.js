// Everything that the page shows, in one object. Parts of the page watch it and never call each other.

/** What belongs to one scan, and is reset when another is opened. */
const PER_SCAN = {
  scan: null,
  guidance: null,
  original: {}, // {preview, volume}: the three projections, and the display volume if it has been fetched
  focused: {}, // the same after autofocus
  shown: "original", // or "focused" or "both"
  automaticRangeDb: null, // the dynamic range that the previews ask for
  gate: [0, 1], // the part of the region's depth that is shown, from near to far
  cursor: null, // [x, y, z] in metres
  ruler: null, // {view, from, to}, with both ends as [x, y, z]
  refusal: null, // why the service will not send previews
};

export const state = {
  ...PER_SCAN,
  scanId: null,
  service: null,
  scans: [],
  outage: null, // the error of the last request for the service's state, if it failed
  upload: null, // {name, fraction}
  mode: "projection", // or "slice"
  colour: "level", // or "depth"
  chosenRangeDb: null, // the operator's dynamic range; null leaves it to the image
  measuring: false,
  look: "scanner", // or a signed axis such as "-z"
  turns: 0,
  large: "front",
};

const watchers = [];
let changedKeys = new Set();

export function update(changes) {
  for (const [key, value] of Object.entries(changes)) {
    if (state[key] === value) continue;
    state[key] = value;
    if (!changedKeys.size) queueMicrotask(notify);
    changedKeys.add(key);
  }
}

/** Calls `react` now, and after each batch of changes that touches one of `keys`. */
export function watch(keys, react) {
  watchers.push({ keys, react });
  react();
}

export function openScan(scan) {
  if ((scan?.id ?? null) !== state.scanId) update({ ...PER_SCAN, scan, scanId: scan?.id ?? null });
}

function notify() {
  const changed = changedKeys;
  changedKeys = new Set();
  for (const { keys, react } of watchers) {
    if (keys.some((key) => changed.has(key))) react();
  }
}
