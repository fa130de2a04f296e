// The dialog for the region, the wall and the imaging options.

import { byId, element, setItems, setText } from "../dom.js";
import { count, fixed } from "../format.js";
import { axisLabel } from "../image/depth.js";
import { AXES, AXIS_NAMES } from "../image/grid.js";
import { cursorIn, mainImage } from "../image/pictures.js";
import { earlierRegions, setEarlierRegions } from "../memory.js";
import { scanUrl, send } from "../net/api.js";
import { state } from "../state.js";
import { hasFocus } from "./controls.js";
import { openForm } from "./dialogs.js";
import { showWall } from "./wall-settings.js";

const CHOSEN_OPTIONS = ["quality", "weighting", "window", "background"];
const LABELS = {
  min_m: "“From”",
  max_m: "“To”",
  leakage_range_m: "a leakage range",
  layer_permittivity: "a permittivity",
  layer_thickness_m: "thickness",
  surface_normal: "the direction",
};

const fields = byId("settings").querySelector("form").elements;
const rows = AXIS_NAMES.map(createAxisRow);
let frame = {}; // the `turn` and `origin_m` of the region in the fields, if it has them

const inMm = (metres) => Number((1e3 * metres).toFixed(3));

export function setUpSettings() {
  byId("region-axes").append(...rows.map((row) => row.node));
  byId("open-settings").onclick = open;
  fields.propose.onchange = () => (fields.region.disabled = fields.propose.checked);
  fields.region.oninput = showSteps;
  fields.finer.onclick = () => changeRegion((region) => ({ ...region, shape: region.shape.map((n) => 2 * n - 1) }));
  fields.coarser.onclick = () => changeRegion((region) => ({ ...region, shape: region.shape.map(halved) }));
  fields.closer.onclick = () => changeRegion((region) => scaled(region, 1 / 2, cursorIn(mainImage().volume)));
  fields.wider.onclick = () => changeRegion((region) => scaled(region, 2));
}

function open() {
  const { scan, service } = state;
  for (const name of CHOSEN_OPTIONS) {
    fields[name].replaceChildren(...service.choices[name].map((choice) => element("option", {}, choice)));
    fields[name].value = scan.options[name];
  }
  fields.leakage.value = inMm(scan.options.leakage_range_m);
  fields.propose.checked = fields.region.disabled = !scan.region;
  fields.closer.disabled = !cursorIn(mainImage().volume);
  if (scan.region) showRegion(scan.region);
  setItems(byId("settings-region-notes"), scan.region_notes);
  setText(rows[2].heading, axisLabel(2));
  const wallChanges = showWall(() => (fields.propose.checked = fields.region.disabled = true));
  byId("settings-markers").hidden = !scan.marker_count;
  byId("settings-loss").hidden = !hasFocus(scan);

  const regionAtFirst = JSON.stringify(chosenRegion());
  const earlier = [...earlierRegions(scan.id)];
  let returnedTo = null; // {region, asShown}
  fields.back.hidden = !earlier.length;
  fields.back.onclick = () => {
    const region = earlier.pop();
    fields.propose.checked = fields.region.disabled = !region;
    if (region) showRegion(region);
    returnedTo = { region, asShown: JSON.stringify(chosenRegion()) };
    fields.back.hidden = !earlier.length;
  };

  openForm(byId("settings"), async () => {
    const options = Object.fromEntries(CHOSEN_OPTIONS.map((name) => [name, fields[name].value]));
    const leakageM = fields.leakage.valueAsNumber / 1e3;
    const changes = { options: { ...options, leakage_range_m: leakageM }, ...wallChanges() };
    // The fields are rounded, so an untouched region is not sent back.
    const asShown = JSON.stringify(chosenRegion());
    if (asShown === returnedTo?.asShown) changes.region = returnedTo.region;
    else if (asShown !== regionAtFirst) {
      changes.region = chosenRegion();
      earlier.push(scan.region_proposed ? null : scan.region);
    }
    await send("PATCH", scanUrl(scan.id), changes).catch((error) => {
      throw new Error(inFormTerms(error.message));
    });
    setEarlierRegions(scan.id, earlier);
  });
}

/** The service speaks of metres and of its own keys. The form has millimetres and labels. */
function inFormTerms(message) {
  const length = (metres) => `${count(inMm(Number(metres)))} mm`;
  return message
    .replace(/^[\w.]+: /, "")
    .replace(/(_m) \(([-+.e\d]+)\)/g, (_, unit, metres) => `${unit} (${length(metres)})`)
    .replace(/(-?\d[-+.e\d]*) m\b(?!\/)/g, (_, metres) => length(metres))
    .replace("in metres", "in millimetres")
    .replace(/\b[a-z]+_\w+\b/g, (key) => LABELS[key] ?? key);
}

function createAxisRow(name) {
  const input = (label, limits) => element("input", { type: "number", required: "", "aria-label": label, ...limits });
  const from = input(`${name} from`, { step: "any" });
  const to = input(`${name} to`, { step: "any" });
  const voxels = input(`${name} voxels`, { min: 1 });
  const step = element("output");
  const cells = [from, to, voxels, step].map((field) => element("td", {}, field));
  const heading = element("th", {}, name);
  return { node: element("tr", {}, heading, ...cells), heading, from, to, voxels, step };
}

function chosenRegion() {
  if (fields.propose.checked) return null;
  return {
    min_m: rows.map((row) => row.from.valueAsNumber / 1e3),
    max_m: rows.map((row) => row.to.valueAsNumber / 1e3),
    shape: rows.map((row) => row.voxels.valueAsNumber),
    ...frame,
  };
}

function showRegion(region) {
  frame = region.turn ? { turn: region.turn, origin_m: region.origin_m } : {};
  rows.forEach((row, axis) => {
    row.from.value = inMm(region.min_m[axis]);
    row.to.value = inMm(region.max_m[axis]);
    row.voxels.value = region.shape[axis];
  });
  showSteps();
}

function showSteps() {
  for (const { from, to, voxels, step } of rows) {
    const stepMm = (to.valueAsNumber - from.valueAsNumber) / (voxels.valueAsNumber - 1);
    setText(step, stepMm > 0 && Number.isFinite(stepMm) ? fixed(stepMm, 2) : "–");
  }
}

const changeRegion = (change) => showRegion({ ...frame, ...change(chosenRegion()) });
const halved = (voxels) => Math.max(Math.ceil(voxels / 2), Math.min(voxels, 2));

/** Narrower or wider with as many voxels, about a point or else its own centre. */
function scaled({ min_m, max_m, shape }, factor, aboutM = null) {
  const centreM = aboutM ?? AXES.map((axis) => (min_m[axis] + max_m[axis]) / 2);
  const corner = (side) => AXES.map((axis) => centreM[axis] + (side * factor * (max_m[axis] - min_m[axis])) / 2);
  return { min_m: corner(-1), max_m: corner(1), shape };
}
