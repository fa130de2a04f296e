// What is drawn over a picture. Pictures are dark in either theme, so these colours do not change with it.

import { mm } from "../format.js";
import { distanceM } from "../image/grid.js";
import { disc, line, tag } from "./canvas.js";

const CURSOR_GAP = 7; // the middle is left open, so that the lines do not hide what they point at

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
