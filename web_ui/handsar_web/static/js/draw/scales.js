// Millimetre axes and the colour bar.

import { fixed } from "../format.js";
import { paletteOf } from "../image/colours.js";
import { axisLabel } from "../image/depth.js";
import { centreOf, clamp } from "../image/grid.js";
import { line, stretch, text, widthOf } from "./canvas.js";

export const COLOUR_BAR_ROOM = 68;

/** Round values between two ends, at least `apart` pixels from each other, as [value, label]. */
export function ticks(from, to, pixels, apart) {
  const [low, high] = [Math.min(from, to), Math.max(from, to)];
  if (low === high) return [[low, fixed(low, 1)]];
  const least = ((high - low) * apart) / Math.max(pixels, apart);
  const decade = 10 ** Math.floor(Math.log10(least));
  const step = decade * [1, 2, 5, 10].find((multiple) => decade * multiple >= least);
  const first = Math.ceil(low / step - 1e-9);
  const count = Math.floor(high / step + 1e-9) - first + 1;
  const digits = Math.max(0, -Math.floor(Math.log10(step)));
  return Array.from({ length: Math.max(count, 0) }, (_, i) => [(first + i) * step, fixed((first + i) * step, digits)]);
}

/** Ticks and names along the bottom and the left of a plot (see plot.js). */
export function drawAxes(context, plot) {
  const { left, top, width, height, view, grid } = plot;
  const bottom = top + height;
  const ticksMm = (axis, pixels, apart) => {
    const endsMm = [0, grid.shape[axis] - 1].map(
      (index) => 1e3 * clamp(centreOf(grid, axis, index), ...plot.bounds[axis]),
    );
    const round = grid.shape[axis] > 1 ? ticks(...plot.bounds[axis].map((metres) => 1e3 * metres), pixels, apart) : [];
    if (round.length > 1) return round;
    // A short axis is labelled at its ends, or failing that in its middle.
    const placesMm = pixels >= 0.8 * apart ? new Set(endsMm) : [(endsMm[0] + endsMm[1]) / 2];
    return [...placesMm].map((placeMm) => [placeMm, fixed(placeMm, plot.scale > 5000 ? 1 : 0)]);
  };
  for (const [valueMm, label] of ticksMm(view.right.axis, width, 44)) {
    const x = plot.x(valueMm / 1e3);
    line(
      context,
      [
        [x, bottom],
        [x, bottom + 4],
      ],
      "muted",
    );
    text(context, label, x, bottom + 13, { align: "center" });
  }
  let labelWidth = 0;
  for (const [valueMm, label] of ticksMm(view.up.axis, height, 34)) {
    const y = plot.y(valueMm / 1e3);
    line(
      context,
      [
        [left - 4, y],
        [left, y],
      ],
      "muted",
    );
    labelWidth = Math.max(labelWidth, text(context, label, left - 7, y, { align: "right" }));
  }
  text(context, `${axisLabel(view.right.axis)} (mm)`, left + width / 2, bottom + 27, { align: "center" });
  context.save();
  context.translate(left - labelWidth - 18, top + height / 2);
  context.rotate(-Math.PI / 2);
  text(context, `${axisLabel(view.up.axis)} (mm)`, 0, 0, { align: "center" });
  context.restore();
}

/** An upright bar of levels in dB, or of depths in millimetres. */
export function drawColourBar(context, scale, left, top, height) {
  const width = 12;
  const image = new ImageData(1, 256);
  const colours = paletteOf(scale);
  for (let row = 0; row < 256; row++) image.data.set(colours.subarray(4 * (255 - row), 4 * (256 - row)), 4 * row);
  stretch(context, image, { left, top, width, height });

  const { gate, byDepth, rangeDb } = scale;
  const [atBottom, atTop] = byDepth ? [1e3 * gate.nearM, 1e3 * gate.farM] : [-rangeDb, 0];
  for (const [value, label] of ticks(atBottom, atTop, height, 40)) {
    const y = top + height * (1 - ((value - atBottom) / (atTop - atBottom) || 0));
    line(
      context,
      [
        [left + width, y],
        [left + width + 4, y],
      ],
      "muted",
    );
    text(context, label, left + width + 7, y);
  }
  const name = byDepth ? `${axisLabel(gate.axis)} (mm)` : "dB";
  text(context, name, Math.min(left, context.canvas.clientWidth - widthOf(context, name, 11) - 4), top - 16);
}
