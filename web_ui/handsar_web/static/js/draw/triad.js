// The three named axes in the corner of the 3-D view.

import { axisLabel } from "../image/depth.js";
import { AXES } from "../image/grid.js";
import { ink, line, text, widthOf } from "./canvas.js";

export const TRIAD_ROOM = 80; // across, as the view opens

const ARM_PIXELS = 20;
const ORIGIN_INSET = 36;
const TEXT_SIZE = 11;
const END_ON = 0.1; // an arm that is shorter than this share of its length has no direction to speak of

export function drawTriad(context, { right, up }, height) {
  const arms = AXES.map((axis) => [ARM_PIXELS * right[axis], -ARM_PIXELS * up[axis]]);
  const names = [];
  for (const axis of AXES) names.push(placeName(context, axisLabel(axis), arms[axis], arms, names));
  const reach = (side, sign) => Math.max(...names.map(({ at, half }) => sign * at[side] + half[side] + 2));
  context.save();
  context.translate(Math.max(ORIGIN_INSET, reach(0, -1)), height - Math.max(ORIGIN_INSET, reach(1, 1)));
  // A zoomed volume may lie behind.
  context.fillStyle = ink("panel");
  for (const { at, half } of names) context.fillRect(at[0] - half[0], at[1] - half[1], 2 * half[0], 2 * half[1]);
  for (const arm of arms) line(context, [[0, 0], arm], "muted", { width: 1.5 });
  for (const { words, at } of names) text(context, words, ...at, { align: "center", colour: "text", size: TEXT_SIZE });
  context.restore();
}

/** A name goes out along its arm until it is clear of every arm and of the names before it. */
function placeName(context, words, arm, arms, names) {
  const half = [widthOf(context, words, TEXT_SIZE) / 2 + 2, TEXT_SIZE / 2 + 1];
  const away = [0, 1].map((side) => -arms.reduce((sum, each) => sum + each[side], 0));
  const way = Math.hypot(...arm) > END_ON * ARM_PIXELS ? arm : away;
  const spots = arms.flatMap((each) => [0, 0.25, 0.5, 0.75, 1].map((share) => each.map((pixels) => share * pixels)));
  const taken = [...names, ...spots.map((at) => ({ at, half: [1, 1] }))];
  for (let out = 0; ; out++) {
    const at = arm.map((pixels, side) => pixels + (out * way[side]) / Math.hypot(...way));
    const meets = (other) => [0, 1].every((side) => Math.abs(other.at[side] - at[side]) < other.half[side] + half[side]);
    if (!taken.some(meets)) return { words, at, half };
  }
}
