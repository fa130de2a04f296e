// Where a view of a grid lies on its canvas. Both directions have one scale, so shapes are true.

import { boundsOf, clamp } from "../image/grid.js";
import { fit } from "./canvas.js";

export function plotOf(grid, view, room) {
  const bounds = boundsOf(grid);
  const sizeM = ({ axis }) => bounds[axis][1] - bounds[axis][0];
  const startM = ({ axis, sign }) => bounds[axis][sign > 0 ? 0 : 1];
  const { right, up } = view;
  const rectangle = fit(room, sizeM(right), sizeM(up));
  const { left, top, height, scale } = rectangle;

  const x = (metres) => left + (metres - startM(right)) * right.sign * scale;
  const y = (metres) => top + height - (metres - startM(up)) * up.sign * scale;

  /** The world point under a pixel, kept within the grid, and at its middle along the line of sight. */
  function pointAt([pixelX, pixelY]) {
    const pointM = bounds.map(([low, high]) => (low + high) / 2);
    pointM[right.axis] = startM(right) + (right.sign * (pixelX - left)) / scale;
    pointM[up.axis] = startM(up) + (up.sign * (top + height - pixelY)) / scale;
    return pointM.map((metres, axis) => (grid.shape[axis] > 1 ? clamp(metres, ...bounds[axis]) : grid.first_m[axis]));
  }

  const pixelOf = (pointM) => [x(pointM[right.axis]), y(pointM[up.axis])];
  return { ...rectangle, grid, view, bounds, x, y, pixelOf, pointAt };
}
