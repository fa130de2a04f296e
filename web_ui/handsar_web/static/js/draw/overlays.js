// What is drawn over a picture. Pictures are dark in either theme, so these colours do not change with it.

import { mm } from "../format.js";
import { distanceM, fromWorld, isWithin, voxelAt } from "../image/grid.js";
import { state } from "../state.js";
import { disc, ink, line, tag, text, widthOf } from "./canvas.js";

const CURSOR_GAP = 7; // the middle is left open, so that the lines do not hide what they point at
const RING_RADIUS = 8;
const LABEL_CHARACTERS = 24;
const NAME_LOOK = { colour: "marker", size: 12, weight: 600 };
const PLATE_HEIGHT = 15;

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
  const names = [];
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
    const words = [id, shortened(label), endM && `${mm(distanceM(positionM, endM))} mm`].filter(Boolean).join(" ");
    const plates = [words, String(id)].map((each) => plateOf(context, each, ends[0]));
    names.push({ whole: plates[0], number: plates[1], alpha: look.alpha });
  }
  const drawn = [];
  for (const name of names) {
    const hasRoom = withLabels && !names.some((other) => other !== name && overlap(name.whole, other.whole));
    const plate = hasRoom ? name.whole : name.number;
    if (drawn.some((other) => overlap(plate, other))) continue;
    drawPlate(context, plate, name.alpha);
    drawn.push(plate);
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

/** Where a name goes: above a place, on the side that has more room. */
function plateOf(context, words, [x, y]) {
  const width = widthOf(context, words, NAME_LOOK.size, NAME_LOOK.weight) + 6;
  const left = x > 0.6 * context.canvas.clientWidth ? x - width - 4 : x + 4;
  return { words, left, top: y - RING_RADIUS - PLATE_HEIGHT, width };
}

const overlap = (a, b) =>
  Math.abs(a.top - b.top) < PLATE_HEIGHT && a.left < b.left + b.width && b.left < a.left + a.width;

function drawPlate(context, { words, left, top, width }, alpha = 1) {
  context.save();
  context.globalAlpha = 0.8 * alpha;
  context.fillStyle = ink("under-mark");
  context.fillRect(left, top, width, PLATE_HEIGHT);
  context.globalAlpha = alpha;
  text(context, words, left + 3, top + 8, NAME_LOOK);
  context.restore();
}
