// What is drawn over a picture. Pictures are dark in either theme, so these colours do not change with it.

import { mm } from "../format.js";
import { distanceM, fromWorld, isWithin, voxelAt } from "../image/grid.js";
import { state } from "../state.js";
import { disc, ink, line, tag, text, widthOf } from "./canvas.js";

const CURSOR_GAP = 7; // the middle is left open, so that the lines do not hide what they point at
const RING_RADIUS = 8;
const LABEL_CHARACTERS = 24;

export function drawCursor(context, { left, top, width, height, pixelOf, holds }, cursorM) {
  if (!cursorM || !holds(pixelOf(cursorM))) return;
  const [x, y] = pixelOf(cursorM);
  const arm = (...ends) => line(context, ends, "pointer", { alpha: 0.85 });
  arm([left, y], [Math.max(x - CURSOR_GAP, left), y]);
  arm([Math.min(x + CURSOR_GAP, left + width), y], [left + width, y]);
  arm([x, top], [x, Math.max(y - CURSOR_GAP, top)]);
  arm([x, Math.min(y + CURSOR_GAP, top + height)], [x, top + height]);
}

export function drawRuler(context, pixelOf, { from, to }) {
  const ends = [from, to].map(pixelOf);
  line(context, ends, "under-mark", { width: 4 });
  line(context, ends, "mark", { width: 2 });
  for (const end of ends) disc(context, end, 4, "mark");
  tag(context, `${mm(distanceM(from, to))} mm`, (ends[0][0] + ends[1][0]) / 2, (ends[0][1] + ends[1][1]) / 2 - 18);
}

/**
 * `box` holds the voxels that the view shows. A marker outside it, as on another slice, is faint and dashed. Where
 * there is room, a number has its label beside it.
 */
export function drawMarkers(context, { grid, pixelOf, holds = () => true }, box, withLabels) {
  for (const { id, label, position_m: positionM, end_m: endM } of state.markers) {
    const endsM = [positionM, endM].filter(Boolean).map((pointM) => fromWorld(grid, pointM));
    const ends = endsM.map(pixelOf);
    if (!endM && !holds(ends[0])) continue;
    const inBox = voxelAt(grid, endsM[0]).every((index, axis) => box[axis][0] <= index && index <= box[axis][1]);
    const look = inBox && isWithin(grid, endsM[0]) ? {} : { dash: [3, 3], alpha: 0.6 };
    const outline = endM ? ends : ring(ends[0], withLabels ? RING_RADIUS : RING_RADIUS - 3);
    line(context, outline, "under-mark", { ...look, width: 4 });
    line(context, outline, "marker", { ...look, width: 2 });
    if (endM) for (const end of ends) disc(context, end, 3, "marker");
    const words = withLabels ? [id, shortened(label), endM && `${mm(distanceM(positionM, endM))} mm`] : [id];
    drawName(context, words.filter(Boolean).join(" "), ends[0], look.alpha);
  }
}

function ring([x, y], radius) {
  const angles = Array.from({ length: 25 }, (_, step) => (step * Math.PI) / 12);
  return angles.map((angle) => [x + radius * Math.cos(angle), y + radius * Math.sin(angle)]);
}

function shortened(label) {
  const letters = [...label];
  return letters.length > LABEL_CHARACTERS ? `${letters.slice(0, LABEL_CHARACTERS - 1).join("")}…` : label;
}

/** Above a place, on the side that has more room. */
function drawName(context, words, [x, y], alpha = 1) {
  const side = x > 0.6 * context.canvas.clientWidth ? -1 : 1;
  const look = { align: side > 0 ? "left" : "right", colour: "marker", size: 12, weight: 600 };
  const [atX, atY] = [x + side * RING_RADIUS, y - RING_RADIUS - 7];
  const width = widthOf(context, words, look.size, look.weight);
  context.save();
  context.globalAlpha = 0.8 * alpha;
  context.fillStyle = ink("under-mark");
  context.fillRect(atX - side * 3, atY - 8, side * (width + 6), 15);
  context.globalAlpha = alpha;
  text(context, words, atX, atY, look);
  context.restore();
}
