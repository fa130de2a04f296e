// Which way the views look. A direction is an axis of the grid with a sign: {axis, sign}.
// Every view is what an eye at that place would see; none is mirrored.

import { state } from "../state.js";
import { AXES, AXIS_NAMES, alongAxes } from "./grid.js";

const opposite = ({ axis, sign }) => ({ axis, sign: -sign });

export const vectorOf = ({ axis, sign }) => AXES.map((other) => (other === axis ? sign : 0));
export const nameOf = ({ axis, sign }) => (sign > 0 ? "+" : "−") + AXIS_NAMES[axis];

function cross(a, b) {
  const cyclic = (a.axis + 1) % 3 === b.axis;
  return { axis: 3 - a.axis - b.axis, sign: a.sign * b.sign * (cyclic ? 1 : -1) };
}

/** The screen's `right` and `up`, and the line of sight, for the front, top and side views of a grid. */
export function viewsOf(grid) {
  let { forward, up } = unturnedFront(grid);
  for (let turn = 0; turn < state.turns; turn++) up = opposite(cross(forward, up));
  const right = cross(forward, up);
  return {
    front: { right, up, sight: forward },
    top: { right, up: forward, sight: opposite(up) },
    side: { right: forward, up, sight: opposite(right) },
  };
}

/** Along the operator's choice, or the axis nearest to the scanner's view. The service's formats/orientation.py agrees. */
function unturnedFront(grid) {
  const upright = (forward) => ({ forward, up: { axis: forward.axis === 1 ? 2 : 1, sign: 1 } });
  if (state.look !== "scanner")
    return upright({ axis: AXIS_NAMES.indexOf(state.look[1]), sign: state.look[0] === "-" ? -1 : 1 });
  const coverage = state.guidance?.coverage;
  const inWorld = coverage?.facing ?? coverage?.axes[2];
  const facing = inWorld ? alongAxes(grid, inWorld) : [0, 0, 1];
  const sizes = facing.map(Math.abs);
  const axis = sizes.indexOf(Math.max(...sizes));
  const scanner = { axis, sign: facing[axis] < 0 ? -1 : 1 };
  const thin = AXES.filter((each) => grid.shape[each] === 1);
  if (thin.length !== 1 || thin[0] === axis) return upright(scanner);
  // A section is seen face on, with the scanner at the top.
  const up = opposite(scanner);
  return { forward: cross(up, { axis: 3 - thin[0] - axis, sign: 1 }), up };
}
