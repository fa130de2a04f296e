// The aperture as the operator faces it: what is covered, the gaps, and the scanner with its trail.

import { mm } from "../format.js";
import { state } from "../state.js";
import { disc, drawOnRequest, fit, ink, line, placeholder, stretch, text } from "./canvas.js";

const CELL_COLOURS = ["page", "amber", "covered"]; // unswept, gap, covered
const MARGIN = 5;
const SCALE_BAR_ROOM = 16;

export function coverageView(canvas) {
  return drawOnRequest(canvas, (context, width, height) => {
    const coverage = state.guidance?.coverage;
    if (state.guidance?.surrounded) return placeholder(context, width, height, "The antennas surround the region");
    if (!coverage) return placeholder(context, width, height, "The map grows as you sweep");
    const room = { left: MARGIN, top: MARGIN, width: width - 2 * MARGIN, height: height - 2 * MARGIN - SCALE_BAR_ROOM };
    const sizeM = coverage.shape.map((count) => count * coverage.cell_m);
    const sideways = state.turns % 2 === 1;
    const frame = fit(room, ...(sideways ? sizeM.toReversed() : sizeM));

    context.save();
    context.translate(frame.left + frame.width / 2, frame.top + frame.height / 2);
    context.rotate((state.turns * Math.PI) / 2);
    drawMap(context, coverage, sizeM, frame.scale);
    context.restore();
    drawScaleBar(context, frame);
  });
}

/** Draws about the origin. */
function drawMap(context, coverage, sizeM, scale) {
  const [width, height] = sizeM.map((metres) => metres * scale);
  const [cornerX, cornerY] = coverage.corner_m;
  const pixelOf = ([x, y]) => [(x - cornerX) * scale - width / 2, height / 2 - (y - cornerY) * scale];
  stretch(context, paintCells(coverage), { left: -width / 2, top: -height / 2, width, height });

  const [[x0, y0], [x1, y1]] = coverage.target_m;
  const target = [
    [x0, y0],
    [x1, y0],
    [x1, y1],
    [x0, y1],
    [x0, y0],
  ];
  line(context, target.map(pixelOf), "muted", { dash: [4, 3] });
  if (!state.scan?.recording) return;

  for (const ends of coverage.cross_strokes_m ?? []) {
    line(context, ends.map(pixelOf), "page", { width: 4 });
    line(context, ends.map(pixelOf), "text", { width: 2, dash: [7, 4] });
  }
  const trail = coverage.trail_m.map(pixelOf);
  for (let i = 1; i < trail.length; i++) {
    line(context, [trail[i - 1], trail[i]], "text", { alpha: 0.8 * (i / trail.length) ** 2 });
  }
  for (const placeM of coverage.scanner_m) disc(context, pixelOf(placeM), 2, "text");
  disc(context, trail.at(-1), 6.5, "page");
  disc(context, trail.at(-1), 5, "text");
}

function paintCells({ cells, shape: [width, height] }) {
  const colours = CELL_COLOURS.map((name) => [
    ...ink(name)
      .match(/\w\w/g)
      .map((hex) => parseInt(hex, 16)),
    255,
  ]);
  const words = new Uint32Array(Uint8Array.from(colours.flat()).buffer);
  const image = new ImageData(width, height);
  const pixels = new Uint32Array(image.data.buffer);
  for (let i = 0; i < width; i++) {
    for (let j = 0; j < height; j++) pixels[(height - 1 - j) * width + i] = words[cells[i * height + j]];
  }
  return image;
}

function drawScaleBar(context, { left, top, height, scale }) {
  const lengthM = 10 ** Math.floor(Math.log10(100 / scale));
  const y = top + height + 12;
  line(
    context,
    [
      [left, y],
      [left + lengthM * scale, y],
    ],
    "muted",
    { width: 2 },
  );
  text(context, `${mm(lengthM, lengthM < 1e-3 ? 1 : 0)} mm`, left + lengthM * scale + 6, y);
}
