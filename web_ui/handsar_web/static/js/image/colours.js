// Colour maps, and pictures painted with them.

import { stridesOf } from "./grid.js";

/** 256 RGBA entries through evenly spaced stops. */
function palette(...stops) {
  const channel = (stop, index) => parseInt(stops[stop].slice(1 + 2 * index, 3 + 2 * index), 16);
  return Uint8Array.from({ length: 256 * 4 }, (_, i) => {
    if (i % 4 === 3) return 255;
    const place = ((i >> 2) / 255) * (stops.length - 1);
    const stop = Math.min(Math.floor(place), stops.length - 2);
    return channel(stop, i % 4) * (stop + 1 - place) + channel(stop + 1, i % 4) * (place - stop);
  });
}

// After the inferno map: brightness rises evenly, so levels read rightly in grey and to colour-blind eyes.
const LEVEL = palette(
  "#000004",
  "#210c4a",
  "#57106e",
  "#8a226a",
  "#bc3754",
  "#e45a31",
  "#f98e09",
  "#f9cb35",
  "#fcffa4",
);
const DEPTH = palette("#ff5a3c", "#ffb52e", "#d8f03c", "#3ee68a", "#2cc4f5", "#7a7dff");

export const paletteOf = (scale) => (scale.byDepth ? DEPTH : LEVEL);

/** A picture as a view sees it, a pixel for each voxel. By depth, hue is depth and brightness is level. */
export function paint({ grid, levels, depths, scale }, { right, up, sight }) {
  const [width, height] = [grid.shape[right.axis], grid.shape[up.axis]];
  const strides = stridesOf(grid, sight.axis);
  const { floorLevel, topLevel, byDepth, gate } = scale;
  const colours = paletteOf(scale);
  const image = new ImageData(width, height);
  for (let row = 0, pixel = 0; row < height; row++) {
    const line = (up.sign > 0 ? height - 1 - row : row) * strides[up.axis];
    for (let column = 0; column < width; column++, pixel += 4) {
      const index = line + (right.sign > 0 ? column : width - 1 - column) * strides[right.axis];
      const strength = Math.min(Math.max((levels[index] - floorLevel) / (topLevel - floorLevel || 1), 0), 1);
      const place = byDepth ? (depths[index] - gate.near) / (gate.far - gate.near || 1) : strength;
      const entry = 4 * Math.round(255 * Math.min(Math.max(place, 0), 1));
      const brightness = byDepth ? strength : 1;
      for (let channel = 0; channel < 3; channel++) image.data[pixel + channel] = colours[entry + channel] * brightness;
      image.data[pixel + 3] = 255;
    }
  }
  return image;
}
