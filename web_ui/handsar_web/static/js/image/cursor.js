// Moving and reading the cursor that all views share.

import { state, update, watch } from "../state.js";
import { AXES, AXIS_NAMES, dot, fromWorld, isWithin, pointOf, stridesOf, voxelAt } from "./grid.js";
import { PEAK_LEVEL, cursorIn, gateOn, mainImage, scaleOf } from "./pictures.js";
import { brightest, levelOf } from "./project.js";

/** A cursor that was placed before the volume came has no depth yet. It finds that as soon as it can. */
export function settleCursor() {
  watch(["original", "focused"], () => {
    const { cursor, cursorSeeks } = state;
    if (cursor && cursorSeeks !== null && mainImage().volume) placeCursor(mainImage(), cursor, cursorSeeks);
  });
}

/** What lies under a point of a view: {pointM, hasDepth, db, isFloor}. On a projection, the voxel that lit the pixel. */
export function readingUnder({ preview, volume }, pointM, sightAxis) {
  const { grid } = volume ?? preview;
  let voxel = voxelAt(grid, pointM.with(sightAxis, (cursorIn(volume) ?? pointM)[sightAxis]));
  if (!volume) {
    const level = preview.projections[AXIS_NAMES[sightAxis]][dot(stridesOf(grid, sightAxis), voxel)];
    return { pointM: pointOf(grid, voxel), hasDepth: false, ...inDecibels(preview, level) };
  }
  if (state.mode !== "slice") {
    const line = AXES.map((axis) => (axis === sightAxis ? gateOn(grid).box[axis] : [voxel[axis], voxel[axis]]));
    voxel = brightest(volume, line);
  }
  return { pointM: pointOf(grid, voxel), hasDepth: true, ...inDecibels(volume, levelOf(volume, voxel)) };
}

export function placeCursor(image, pointM, sightAxis) {
  const { pointM: cursor, hasDepth } = readingUnder(image, pointM, sightAxis);
  update({ cursor, cursorSeeks: hasDepth ? null : sightAxis });
}

/** Moves the cursor along an axis to the place that `choose` makes of its own, or of the centre if there is none. */
export function moveCursor(axis, choose) {
  const { preview, volume } = mainImage();
  const { grid } = volume ?? preview;
  const centre = grid.shape.map((count) => count >> 1);
  const fromM = cursorIn(volume) ?? pointOf(grid, centre);
  update({ cursor: pointOf(grid, voxelAt(grid, fromM.with(axis, choose(fromM[axis], grid)))), cursorSeeks: null });
}

/** Moves the cursor by whole voxels along a direction. */
export function stepCursor({ axis, sign }, steps) {
  moveCursor(axis, (fromM, grid) => fromM + sign * steps * grid.step_m[axis]);
}

/** Puts the cursor on a place in the world, and brings it into the views. False if it lies outside the image. */
export function goTo(positionM) {
  const grid = mainImage().preview?.grid;
  const pointM = grid && fromWorld(grid, positionM);
  if (!grid || !isWithin(grid, pointM)) return false;
  const zooms = Object.entries(state.zooms).map(([name, zoom]) => [name, zoom && { ...zoom, centreM: pointM }]);
  update({ cursor: pointM, cursorSeeks: null, zooms: Object.fromEntries(zooms) });
  return true;
}

export const levelAt = (volume, pointM) => inDecibels(volume, levelOf(volume, voxelAt(volume.grid, pointM)));

/** A level in dB on the colour bar's scale. `isFloor` means that it is at most that. */
function inDecibels(source, level) {
  const topLevel = scaleOf(source).topLevel || PEAK_LEVEL;
  return { db: (level - topLevel) * source.db_per_level, isFloor: level === 0 };
}
