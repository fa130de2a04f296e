// Which way the views look. A direction is a world axis with a sign: {axis, sign}.
// Every view is what an eye at that place would see; none is mirrored.

import { state } from "../state.js";
import { AXES, AXIS_NAMES } from "./grid.js";

const opposite = ({ axis, sign }) => ({ axis, sign: -sign });

export const vectorOf = ({ axis, sign }) => AXES.map((other) => (other === axis ? sign : 0));
export const nameOf = ({ axis, sign }) => (sign > 0 ? "+" : "−") + AXIS_NAMES[axis];

function cross(a, b) {
  const cyclic = (a.axis + 1) % 3 === b.axis;
  return { axis: 3 - a.axis - b.axis, sign: a.sign * b.sign * (cyclic ? 1 : -1) };
}

/** The screen's `right` and `up`, and the line of sight, for the front, top and side views of a grid. */
export function viewsOf(grid) {
  const forward = lookDirection(grid);
  let up = { axis: forward.axis === 1 ? 2 : 1, sign: 1 };
  for (let turn = 0; turn < state.turns; turn++) up = opposite(cross(forward, up));
  const right = cross(forward, up);
  return {
    front: { right, up, sight: forward },
    top: { right, up: forward, sight: opposite(up) },
    side: { right: forward, up, sight: opposite(right) },
  };
}

/** The operator's choice, or the axis nearest to the scanner's view. A region that is one plane is seen face on. */
function lookDirection(grid) {
  if (state.look !== "scanner")
    return { axis: AXIS_NAMES.indexOf(state.look[1]), sign: state.look[0] === "-" ? -1 : 1 };
  const forward = state.guidance?.coverage?.axes[2] ?? [0, 0, 1];
  const thin = AXES.filter((axis) => grid.shape[axis] === 1);
  const sizes = forward.map(Math.abs);
  const axis = thin.length === 1 ? thin[0] : sizes.indexOf(Math.max(...sizes));
  return { axis, sign: forward[axis] < 0 ? -1 : 1 };
}
