// Searches through a display volume. A box is [first, last] voxel indices for each axis.

import { dot, stridesOf } from "./grid.js";

/** The brightest level along `axis` within a box, and that voxel's index along `depthAxis`. A slice is a thin box. */
export function project({ grid, levels: voxels }, box, axis, depthAxis) {
  const [, ny, nz] = grid.shape;
  const [strideX, strideY, strideZ] = stridesOf(grid, axis);
  const levels = new Uint8Array(voxels.length / grid.shape[axis]);
  const depths = new Uint16Array(levels.length);
  const [firstK, lastK] = box[2];
  for (let i = box[0][0]; i <= box[0][1]; i++) {
    for (let j = box[1][0]; j <= box[1][1]; j++) {
      const line = (i * ny + j) * nz;
      for (let k = firstK, pixel = i * strideX + j * strideY + k * strideZ; k <= lastK; k++, pixel += strideZ) {
        if (voxels[line + k] <= levels[pixel]) continue;
        levels[pixel] = voxels[line + k];
        depths[pixel] = depthAxis === 0 ? i : depthAxis === 1 ? j : k;
      }
    }
  }
  return { levels, depths };
}

/** The indices of the brightest voxel in a box. */
export function brightest({ grid, levels }, box) {
  const [, ny, nz] = grid.shape;
  let best = { level: -1, voxel: null };
  for (let i = box[0][0]; i <= box[0][1]; i++) {
    for (let j = box[1][0]; j <= box[1][1]; j++) {
      for (let k = box[2][0]; k <= box[2][1]; k++) {
        const level = levels[(i * ny + j) * nz + k];
        if (level > best.level) best = { level, voxel: [i, j, k] };
      }
    }
  }
  return best.voxel;
}

export const levelOf = ({ grid, levels }, voxel) => levels[dot(stridesOf(grid), voxel)];
