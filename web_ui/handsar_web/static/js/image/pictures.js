// Turns an image ({preview, volume}) and the display settings into what the views draw.

import { state } from "../state.js";
import { AXIS_NAMES, centreOf, pointOf, voxelAt } from "./grid.js";
import { viewsOf } from "./orientation.js";
import { brightest, levelOf, project } from "./project.js";

export const PEAK_LEVEL = 255;

export const shownRangeDb = () => state.chosenRangeDb ?? state.automaticRangeDb;
export const isGated = () => state.gate[0] > 0 || state.gate[1] < 1;
export const needsVolume = () => state.mode === "slice" || state.colour === "depth" || isGated();

/** The image that the cursor, the sidebar and the downloads refer to. */
export const mainImageName = () => (state.shown === "original" ? "original" : "focused");
export const mainImage = () => state[mainImageName()];

/** The warnings of what is shown. In a comparison, one that holds for only one of the images names it. */
export function shownWarnings() {
  const { warnings: original, focused_warnings: focused } = state.scan;
  if (state.shown === "original" || !focused) return original;
  if (state.shown === "focused") return focused;
  const ofOriginal = original.map((words) => (focused.includes(words) ? words : `Original: ${words}`));
  return [...ofOriginal, ...focused.filter((words) => !original.includes(words)).map((words) => `Autofocused: ${words}`)];
}

/** The depth gate on a grid: its axis, its `near` and `far` voxel indices and places, and the box it leaves. */
export function gateOn(grid) {
  const { axis, sign } = viewsOf(grid).front.sight;
  const [near, far] = state.gate.map((share) => Math.round((sign > 0 ? share : 1 - share) * (grid.shape[axis] - 1)));
  const box = grid.shape.map((count) => [0, count - 1]).with(axis, [Math.min(near, far), Math.max(near, far)]);
  return { axis, near, far, nearM: centreOf(grid, axis, near), farM: centreOf(grid, axis, far), box };
}

/** How levels become colours. `topLevel`, shown as 0 dB, is the brightest in the gate, so weak echoes come up. */
export function scaleOf(source) {
  const gate = gateOn(source.grid);
  const topLevel = source.levels && isGated() ? levelOf(source, brightestInGate(source)) : PEAK_LEVEL;
  // Level 0 stands for everything weaker too, so it stays black.
  const floorLevel = Math.max(topLevel - shownRangeDb() / source.db_per_level, 0);
  return {
    gate,
    topLevel,
    floorLevel,
    rangeDb: (topLevel - floorLevel) * source.db_per_level,
    byDepth: state.colour === "depth",
  };
}

/** The picture along an axis: {grid, levels, depths, scale, box, sliceM}, or null until its data arrive. */
export function pictureOf({ preview, volume }, axis) {
  const source = needsVolume() ? volume : preview;
  if (!source) return null;
  const { grid } = source;
  const scale = scaleOf(source);
  let { box } = scale.gate;
  if (source === preview) return { grid, scale, box, levels: preview.projections[AXIS_NAMES[axis]], sliceM: null };

  let sliceM = null;
  if (state.mode === "slice") {
    const index = voxelAt(grid, cursorIn(volume))[axis];
    box = box.with(axis, [index, index]);
    sliceM = centreOf(grid, axis, index);
  }
  const picture = remember(volume, axis, [box, scale.gate.axis], () => project(volume, box, axis, scale.gate.axis));
  return { grid, scale, box, sliceM, ...picture };
}

/** The cursor. Until the operator places it, slices go through the brightest voxel. */
export function cursorIn(volume) {
  if (state.cursor || state.mode !== "slice" || !volume) return state.cursor;
  return pointOf(volume.grid, brightestInGate(volume));
}

function brightestInGate(volume) {
  const { box } = gateOn(volume.grid);
  return remember(volume, "brightest", box, () => brightest(volume, box));
}

const remembered = new WeakMap();

/** Keeps the last result in each named slot of a volume, since a search reads millions of voxels. */
function remember(volume, slot, inputs, compute) {
  if (!remembered.has(volume)) remembered.set(volume, {});
  const slots = remembered.get(volume);
  const key = String(inputs);
  if (slots[slot]?.key !== key) slots[slot] = { key, result: compute() };
  return slots[slot].result;
}
