// Moving and reading the cursor that all views share.

import { state, update } from "../state.js";
import { AXES, pointOf, voxelAt } from "./grid.js";
import { PEAK_LEVEL, cursorIn, gateOn, mainImage, scaleOf } from "./pictures.js";
import { brightest, levelOf } from "./project.js";

/** Puts the cursor under a point of a view. On a projection it goes to the voxel that lit that pixel. */
export function placeCursor({ preview, volume }, pointM, sightAxis) {
  const { grid } = volume ?? preview;
  const voxel = voxelAt(grid, pointM.with(sightAxis, (cursorIn(volume) ?? pointM)[sightAxis]));
  if (!volume || state.mode === "slice") return update({ cursor: pointOf(grid, voxel) });
  const line = AXES.map((axis) => (axis === sightAxis ? gateOn(grid).box[axis] : [voxel[axis], voxel[axis]]));
  update({ cursor: pointOf(grid, brightest(volume, line)) });
}

/** Moves the cursor by whole voxels along a direction, starting from the centre if there is none. */
export function stepCursor({ axis, sign }, steps) {
  const { preview, volume } = mainImage();
  const { grid } = volume ?? preview;
  const centre = grid.shape.map((count) => count >> 1);
  const fromM = cursorIn(volume) ?? pointOf(grid, centre);
  const toM = fromM.with(axis, fromM[axis] + sign * steps * grid.step_m[axis]);
  update({ cursor: pointOf(grid, voxelAt(grid, toM)) });
}

/** The level at a point in dB on the colour bar's scale. `isFloor` means that it is at most that. */
export function levelAt(volume, pointM) {
  const level = levelOf(volume, voxelAt(volume.grid, pointM));
  const topLevel = scaleOf(volume).topLevel || PEAK_LEVEL;
  return { db: (level - topLevel) * volume.db_per_level, isFloor: level === 0 };
}
