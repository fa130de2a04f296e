// The wall's part of the settings dialog: its material, its face, and an echo whose depth is known.

import { byId, element, setText } from "../dom.js";
import { mm, sentence } from "../format.js";
import { depthOf, isInContact, layersOf } from "../image/depth.js";
import { cursorIn, mainImage } from "../image/pictures.js";
import { state } from "../state.js";

const AIR = "";
const OTHER = "other";

const fields = byId("settings").querySelector("form").elements;

/** Fills the fields, and returns a function that gives what they change: `{wall}`, or nothing. */
export function showWall(proposeRegion) {
  const { scan, service } = state;
  const presets = Object.entries(service.materials).filter(([name]) => name !== "air");
  const option = (value, text) => element("option", { value }, text);
  fields.material.replaceChildren(
    ...(isInContact(scan) ? [] : [option(AIR, "None")]),
    ...presets.map(([name, value]) => option(value, `${sentence(name).replace("-", " ").slice(0, -1)} (${value})`)),
    option(OTHER, "Other, or layers"),
  );
  setText(byId("materials-source"), service.materials_source);

  fields.layers.value = layersOf(scan);
  fields.find.checked = scan.face_found || !scan.wall?.surface_normal;
  fields.point.value = scan.wall?.surface_point_m?.map((metres) => (1e3 * metres).toFixed(1)).join(", ") ?? "";
  fields.normal.value = scan.wall?.surface_normal?.map((part) => part.toFixed(4)).join(", ") ?? "";
  fields.known.value = "";
  const faceAsShown = () => [fields.find.checked, fields.point.value, fields.normal.value].join(";");
  const atFirst = { layers: fields.layers.value, face: faceAsShown() };

  const { volume } = mainImage();
  const cursorM = cursorIn(volume);
  const shownM = cursorM && volume && depthOf(volume.grid, cursorM);
  setText(
    byId("known-depth-label"),
    shownM > 0
      ? `The echo at the cursor, shown at ${mm(shownM)} mm, is known to lie at (mm)`
      : "Known depth (mm): first put the cursor on its echo",
  );

  let hadWall = Boolean(atFirst.layers);
  const refresh = (material = null) => {
    const layers = fields.layers.value.trim();
    const hasWall = Boolean(layers) || material === OTHER;
    const isListed = !layers || presets.some(([, value]) => `${value}` === layers);
    fields.material.value = material ?? (isListed ? layers : OTHER);
    byId("wall-details").hidden = !hasWall;
    byId("wall-face").hidden = isInContact(scan);
    fields.point.disabled = fields.normal.disabled = fields.find.checked || !hasWall || isInContact(scan);
    fields.known.disabled = !(shownM > 0) || layers !== atFirst.layers;
    if (hasWall !== hadWall && !isInContact(scan)) {
      // A new wall is hidden by its own face, and is best sliced by depth.
      if (hasWall) proposeRegion();
      if (hasWall || fields.background.value === "surface") fields.background.value = hasWall ? "surface" : "none";
    }
    hadWall = hasWall;
  };
  fields.material.onchange = () => {
    if (fields.material.value === OTHER) fields.layers.focus();
    else fields.layers.value = fields.material.value;
    refresh(fields.material.value);
  };
  fields.layers.oninput = fields.find.onchange = () => refresh();
  refresh();

  return () => {
    const layers = fields.layers.value.trim();
    if (!layers) return atFirst.layers ? { wall: null } : {};
    const wall = layers === atFirst.layers ? {} : { layers };
    if (faceAsShown() !== atFirst.face) Object.assign(wall, fields.find.checked ? { find_face: true } : givenFace());
    if (!fields.known.disabled && fields.known.value) {
      wall.known_depth = { shown_m: shownM, true_m: fields.known.valueAsNumber / 1e3 };
    }
    return Object.keys(wall).length ? { wall } : {};
  };
}

function givenFace() {
  const [pointMm, normal] = [fields.point, fields.normal].map(({ value }) =>
    value.replace(/[−–]/g, "-").split(/[\s,;]+/).filter(Boolean).map(Number),
  );
  if (![pointMm, normal].every((parts) => parts.length === 3 && parts.every(Number.isFinite))) {
    throw new Error("The face's point and its normal each take three numbers, as in 0, 0, 1.");
  }
  return { surface_point_m: pointMm.map((length) => length / 1e3), surface_normal: normal };
}
