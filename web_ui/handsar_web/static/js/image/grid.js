// Voxel grids, as the service describes them: {first_m, step_m, shape}, each along x, y and z.
// Those are the world's axes unless the grid has a `turn` and an `origin_m`. The views work along the grid's axes, and
// only `toWorld`, `fromWorld` and `alongAxes` know the difference.

export const AXES = [0, 1, 2];
export const AXIS_NAMES = ["x", "y", "z"];

const THIN_AXIS_SHARE = 0.04;

export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
export const centreOf = (grid, axis, index) => grid.first_m[axis] + index * grid.step_m[axis];
export const pointOf = (grid, indices) => AXES.map((axis) => centreOf(grid, axis, indices[axis]));

/** A direction of the world, along the grid's axes. */
export const alongAxes = ({ turn }, vector) => turn?.map((axis) => dot(axis, vector)) ?? vector;

export function fromWorld(grid, pointM) {
  return alongAxes(grid, grid.turn ? pointM.map((metres, axis) => metres - grid.origin_m[axis]) : pointM);
}

export function toWorld({ turn, origin_m: originM }, pointM) {
  return turn
    ? originM.map(
        (metres, axis) =>
          metres +
          dot(
            pointM,
            turn.map((row) => row[axis]),
          ),
      )
    : pointM;
}

/** The indices of the voxel nearest to a point. */
export function voxelAt(grid, pointM) {
  return AXES.map((axis) => {
    const index = Math.round((pointM[axis] - grid.first_m[axis]) / grid.step_m[axis]) || 0;
    return clamp(index, 0, grid.shape[axis] - 1);
  });
}

/** The outer faces, as [low, high] for each axis. An axis of one voxel gets some thickness, so that it can be seen. */
export function boundsOf(grid) {
  const longestM = Math.max(...AXES.map((axis) => grid.shape[axis] * grid.step_m[axis]));
  return AXES.map((axis) => {
    const voxelM = grid.step_m[axis] || THIN_AXIS_SHARE * longestM || 1e-3;
    const lowM = grid.first_m[axis] - voxelM / 2;
    return [lowM, lowM + grid.shape[axis] * voxelM];
  });
}

export const isWithin = (grid, pointM) =>
  boundsOf(grid).every(([low, high], axis) => low <= pointM[axis] && pointM[axis] <= high);

/** Strides of a C-order array over the grid. Along `flatAxis`, which a projection lacks, the stride is 0. */
export function stridesOf(grid, flatAxis = null) {
  const [, ny, nz] = grid.shape.map((count, axis) => (axis === flatAxis ? 1 : count));
  return [ny * nz, nz, 1].map((stride, axis) => (axis === flatAxis ? 0 : stride));
}

export const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
export const distanceM = (a, b) => Math.hypot(...a.map((metres, axis) => b[axis] - metres));
