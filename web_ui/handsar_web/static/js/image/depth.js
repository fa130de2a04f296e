// Depth below a wall's face, which the views show in place of z wherever the region lies in that face's frame.

import { state } from "../state.js";
import { AXIS_NAMES, dot, toWorld } from "./grid.js";

const LIGHT_SPEED_M_S = 299792458;

/** Whether the scan's antennas lie on the material, so that it has one wave speed and no face. */
export const isInContact = (scan) => scan.wave_speed_m_s <= 0.99 * LIGHT_SPEED_M_S;

/** The face as {normal, offsetM} in the world: the wall's, or else the plane of antennas in contact. Null in air. */
function faceOf({ scan, guidance }) {
  const normal = scan?.wall?.surface_normal;
  if (normal) return { normal, offsetM: dot(scan.wall.surface_point_m, normal) };
  const coverage = scan && isInContact(scan) && guidance?.coverage;
  return typeof coverage?.plane_m === "number" ? { normal: coverage.axes[2], offsetM: coverage.plane_m } : null;
}

export function isZDepth() {
  const face = faceOf(state);
  if (!face || !isInContact(state.scan)) return Boolean(state.scan?.z_is_depth);
  return !state.scan.region?.turn && face.normal[2] === 1 && face.offsetM === 0;
}

export const axisLabel = (axis) => (axis === 2 && isZDepth() ? "depth" : AXIS_NAMES[axis]);

/** Of a point along the grid's axes; null in air. */
export function depthOf(grid, pointM) {
  if (isZDepth()) return pointM[2];
  const face = faceOf(state);
  return face && dot(toWorld(grid, pointM), face.normal) - face.offsetM;
}

/** The scan's permittivities and thicknesses, as the service reads them; empty in air. */
export function layersOf(scan) {
  const rounded = (value) => Number(value.toPrecision(4));
  if (!scan.wall) return isInContact(scan) ? String(rounded((LIGHT_SPEED_M_S / scan.wave_speed_m_s) ** 2)) : "";
  const { layer_permittivity: values, layer_thickness_m: thicknessesM } = scan.wall;
  const thickness = (layer) => (layer < thicknessesM.length ? ` for ${rounded(1e3 * thicknessesM[layer])} mm` : "");
  return values.map((value, layer) => rounded(value) + thickness(layer)).join(", ");
}
