// Where a view of a grid lies on its canvas. Both directions have one scale, so shapes are true.

import { boundsOf, clamp } from "../image/grid.js";
import { fit } from "./canvas.js";

const FEWEST_VOXELS_SHOWN = 8;
const LEAST_LARGEST_ZOOM = 4;

/** The rectangle and `bounds` are of the part that is shown under `zoom`; `whole` is the rectangle of all of it. */
export function plotOf(grid, view, room, zoom) {
  const outer = boundsOf(grid);
  const { right, up } = view;
  const sizeM = ({ axis }) => outer[axis][1] - outer[axis][0];
  const factor = zoom?.factor ?? 1;
  const scale = factor * fit(room, sizeM(right), sizeM(up)).scale;
  const [width, height] = [Math.min(room.width, sizeM(right) * scale), Math.min(room.height, sizeM(up) * scale)];
  const [left, top] = [room.left + (room.width - width) / 2, room.top + (room.height - height) / 2];

  const halfM = [0, 0, 0].with(right.axis, width / scale / 2).with(up.axis, height / scale / 2);
  const centreM = outer.map(([low, high], axis) =>
    clamp(zoom?.centreM[axis] ?? (low + high) / 2, low + halfM[axis], high - halfM[axis]),
  );
  const bounds = centreM.map((metres, axis) =>
    halfM[axis] ? [metres - halfM[axis], metres + halfM[axis]] : outer[axis],
  );

  const x = (metres) => left + width / 2 + (metres - centreM[right.axis]) * right.sign * scale;
  const y = (metres) => top + height / 2 - (metres - centreM[up.axis]) * up.sign * scale;
  const pixelOf = (pointM) => [x(pointM[right.axis]), y(pointM[up.axis])];
  const holds = ([atX, atY]) =>
    Math.abs(atX - left - width / 2) <= width / 2 && Math.abs(atY - top - height / 2) <= height / 2;
  const whole = {
    left: Math.min(...outer[right.axis].map(x)),
    top: Math.min(...outer[up.axis].map(y)),
    width: sizeM(right) * scale,
    height: sizeM(up) * scale,
  };

  const moved = (pointM, [byX, byY]) =>
    pointM
      .with(right.axis, pointM[right.axis] + (right.sign * byX) / scale)
      .with(up.axis, pointM[up.axis] - (up.sign * byY) / scale);
  const fromMiddle = ([atX, atY]) => [atX - left - width / 2, atY - top - height / 2];

  /** The point under a pixel, kept within what is shown, and at the grid's middle along the line of sight. */
  function pointAt(at) {
    return moved(centreM, fromMiddle(at)).map((metres, axis) =>
      grid.shape[axis] > 1 ? clamp(metres, ...bounds[axis]) : grid.first_m[axis],
    );
  }

  /** The zoom that leaves the point under a pixel where it is; null once all is shown. */
  function zoomed(by, about) {
    const most = Math.max(grid.shape[right.axis], grid.shape[up.axis]) / FEWEST_VOXELS_SHOWN;
    const next = clamp(factor * by, 1, Math.max(most, LEAST_LARGEST_ZOOM));
    const shift = fromMiddle(about).map((pixels) => pixels * (1 - factor / next));
    return next > 1.001 ? { factor: next, centreM: moved(centreM, shift) } : null;
  }

  const panned = ([byX, byY]) => zoom && { factor, centreM: moved(centreM, [-byX, -byY]) };

  return { left, top, width, height, scale, whole, grid, view, bounds, x, y, pixelOf, holds, pointAt, zoomed, panned };
}
