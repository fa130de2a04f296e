// The latest sweeps from left to right, with range downward. Lines and arcs are echoes; even grain is noise.

import { fixed } from "../format.js";
import { paletteOf } from "../image/colours.js";
import { clamp } from "../image/grid.js";
import { PEAK_LEVEL } from "../image/pictures.js";
import { state } from "../state.js";
import { drawOnRequest, placeholder, stretch, text } from "./canvas.js";
import { ticks } from "./scales.js";

const RANGE_DB = 30;
const MARGIN = { left: 34, top: 5, bottom: 5 };

export function radargramView(canvas) {
  return drawOnRequest(canvas, (context, width, height) => {
    const radargram = state.guidance?.radargram;
    if (!radargram) return placeholder(context, width, height, ...reasonForNone(state.scan));
    const { left, top, bottom } = MARGIN;
    const frame = { left, top, width: width - left, height: height - top - bottom };
    stretch(context, paintTraces(radargram), frame);
    for (const [rangeM] of ticks(0, radargram.range_m, frame.height, 22)) {
      const label = fixed(rangeM, radargram.range_m < 0.5 ? 2 : radargram.range_m < 10 ? 1 : 0);
      text(context, label, left - 5, top + (frame.height * rangeM) / radargram.range_m, { align: "right" });
    }
  });
}

function reasonForNone(scan) {
  if (scan?.frequency_count === 1) return ["One frequency", "tells no range"];
  return [scan?.recording ? "No sweeps yet" : "None was kept"];
}

function paintTraces({ levels, shape: [sweeps, bins], db_per_level: dbPerLevel }) {
  const colours = new Uint32Array(paletteOf({ byDepth: false }).buffer);
  const image = new ImageData(sweeps, bins);
  const pixels = new Uint32Array(image.data.buffer);
  levels.forEach((level, index) => {
    const strength = clamp(1 - ((PEAK_LEVEL - level) * dbPerLevel) / RANGE_DB, 0, 1);
    pixels[(index % bins) * sweeps + Math.floor(index / bins)] = colours[Math.round(255 * strength)];
  });
  return image;
}
