// Everything that the page shows, in one object. Parts of the page watch it and never call each other.

/** How one scan is being looked at. Places are along the axes of its grid, in metres. */
export const FRESH_VIEW = {
  gate: [0, 1], // the part of the region's depth that is shown, from near to far
  cursor: null, // [x, y, z]
  ruler: null, // {view, from, to}, with both ends as [x, y, z]
  zooms: {}, // for each view that is zoomed in: {factor, centreM}
};

/** What belongs to one scan, and is reset when another is opened. */
const PER_SCAN = {
  ...FRESH_VIEW,
  scan: null,
  guidance: null,
  markers: [], // with their places in the world
  original: {}, // {preview, volume}: the three projections, and the display volume if it has been fetched
  focused: {}, // the same after autofocus
  shown: "original", // or "focused" or "both"
  automaticRangeDb: null, // the dynamic range that the previews ask for
  cursorSeeks: null, // the axis along which the cursor is still to find the brightest voxel
  refusal: null, // why the service will not send previews
};

export const state = {
  ...PER_SCAN,
  scanId: null,
  missing: false, // the scan that was asked for is not in the library
  service: null,
  outage: null, // the error of the last request for the service's state, if it failed
  upload: null, // {name, fraction}
  theme: "dark", // or "light"
  mode: "projection", // or "slice"
  colour: "level", // or "depth"
  chosenRangeDb: null, // the operator's dynamic range; null leaves it to the image
  measuring: false,
  look: "scanner", // or a signed axis such as "-z"
  turns: 0,
  large: "front",
  libraryOrder: "newest",
  operator: "", // as last given for a report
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

/** Like `watch`, but only when what `read` gives has changed: for keys that change with every message. */
export function whenChanged(keys, read, react) {
  let last;
  watch(keys, () => {
    const [before, value] = [last, read()];
    last = value;
    if (value !== before) react();
  });
}

export function openScan(scan) {
  if ((scan?.id ?? null) !== state.scanId) update({ ...PER_SCAN, scan, scanId: scan?.id ?? null });
  update({ missing: false });
}

/** Says that a scan is not there, rather than show another in its place. */
export function loseScan() {
  openScan(null);
  update({ missing: true });
}

function notify() {
  const changed = changedKeys;
  changedKeys = new Set();
  for (const { keys, react } of watchers) {
    if (keys.some((key) => changed.has(key))) react();
  }
}
