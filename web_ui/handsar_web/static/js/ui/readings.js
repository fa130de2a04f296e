// The strip under the views: what the cursor and the ruler read, and the slider that steps through slices.

import { byId, setFacts } from "../dom.js";
import { level, mm, place } from "../format.js";
import { levelAt, moveCursor } from "../image/cursor.js";
import { depthOf } from "../image/depth.js";
import { centreOf, distanceM, voxelAt } from "../image/grid.js";
import { viewsOf } from "../image/orientation.js";
import { cursorIn, mainImage } from "../image/pictures.js";
import { state, watch } from "../state.js";

const SHOWN = ["original", "focused", "shown", "guidance", "look", "turns", "gate", "cursor", "mode", "large"];

export function setUpReadings() {
  watch([...SHOWN, "ruler", "measuring"], showReadings);
  watch(SHOWN, showSlider);
  byId("slice").oninput = ({ target }) => {
    const { axis, sign } = slicedDirection(mainImage().volume.grid);
    moveCursor(axis, (_, grid) => centreOf(grid, axis, alongSight(grid, axis, sign, target.valueAsNumber)));
  };
}

function showReadings() {
  const { volume } = mainImage();
  const { ruler, measuring } = state;
  const cursorM = cursorIn(volume);
  const depthM = cursorM && volume ? depthOf(volume.grid, cursorM) : null;
  const invitation = !ruler && !measuring && (matchMedia("(pointer: coarse)").matches ? "Tap a view" : "Click a view");
  setFacts(byId("readings"), [
    ["Cursor", cursorM ? place(cursorM) : invitation],
    ["Depth", depthM !== null && `${mm(depthM)} mm`],
    ["Level", cursorM && volume && level(levelAt(volume, cursorM))],
    ["Ruler", ruler ? `${mm(distanceM(ruler.from, ruler.to))} mm` : measuring && "Drag across a view"],
  ]);
}

/** The slider steps through the large view, from near to far. */
const slicedDirection = (grid) => (viewsOf(grid)[state.large] ?? viewsOf(grid).front).sight;
const alongSight = (grid, axis, sign, index) => (sign > 0 ? index : grid.shape[axis] - 1 - index);

function showSlider() {
  const [slider, { volume }] = [byId("slice"), mainImage()];
  byId("slices").hidden = state.mode !== "slice";
  if (!volume || state.mode !== "slice") return (slider.disabled = true);
  const { grid } = volume;
  const { axis, sign } = slicedDirection(grid);
  slider.max = grid.shape[axis] - 1;
  slider.value = alongSight(grid, axis, sign, voxelAt(grid, cursorIn(volume))[axis]);
  slider.disabled = grid.shape[axis] === 1;
}
