// The toolbar and sliders that choose how the image is shown, and the cursor's and ruler's readings.

import { all, byId, setFacts, setText } from "../dom.js";
import { rulerLengthM } from "../draw/plane-view.js";
import { fixed, mm } from "../format.js";
import { levelAt } from "../image/cursor.js";
import { AXIS_NAMES } from "../image/grid.js";
import { cursorIn, gateOn, mainImage, shownRangeDb } from "../image/pictures.js";
import { state, update, watch } from "../state.js";

const IMAGE = ["original", "focused", "shown", "guidance", "look", "gate"];
const RANGE_PLAY_DB = 2;

export function setUpDisplay() {
  for (const button of all("[data-set]")) {
    const key = button.dataset.set;
    button.onclick = () => update({ [key]: button.value });
    watch([key], () => (button.ariaPressed = String(state[key] === button.value)));
  }
  watch(["focused"], () => (byId("comparison").hidden = !state.focused.preview));

  byId("ruler").onclick = () => update({ measuring: !state.measuring, ruler: null });
  watch(["measuring"], () => (byId("ruler").ariaPressed = String(state.measuring)));
  byId("rotate").onclick = () => update({ turns: (state.turns + 1) % 4, ruler: null });
  byId("look").onchange = ({ target }) => update({ look: target.value, gate: [0, 1], ruler: null });

  setUpRange();
  setUpGate();
  watch([...IMAGE, "cursor", "mode", "ruler", "measuring"], showReadings);
}

function setUpRange() {
  const [slider, auto] = [byId("range"), byId("auto-range")];
  slider.oninput = () => update({ chosenRangeDb: slider.valueAsNumber });
  auto.onclick = () => update({ chosenRangeDb: state.chosenRangeDb === null ? state.automaticRangeDb : null });
  watch(["original", "focused", "scan"], followPreviews);
  watch(["chosenRangeDb", "automaticRangeDb"], () => {
    const rangeDb = shownRangeDb();
    if (rangeDb) slider.value = rangeDb;
    setText(byId("range-value"), rangeDb ? `${rangeDb} dB` : "–");
    auto.ariaPressed = String(state.chosenRangeDb === null);
  });
}

/** Takes the service's range. An original and its autofocused image share the wider one, so that they compare fairly. */
function followPreviews() {
  const { scan, original, focused, automaticRangeDb } = state;
  if (!original.preview) return;
  const askedDb = Math.max(original.preview.dynamic_range_db, focused.preview?.dynamic_range_db ?? 0);
  // While the image grows, the range trails with some play, so that an answer that wavers does not make it flicker.
  const playDb = scan.recording || scan.imaging ? RANGE_PLAY_DB : 0;
  update({ automaticRangeDb: Math.min(Math.max(automaticRangeDb ?? askedDb, askedDb - playDb), askedDb + playDb) });
}

function setUpGate() {
  const [near, far] = [byId("gate-near"), byId("gate-far")];
  near.oninput = () => update({ gate: [near.valueAsNumber, Math.max(near.valueAsNumber, state.gate[1])] });
  far.oninput = () => update({ gate: [Math.min(far.valueAsNumber, state.gate[0]), far.valueAsNumber] });
  watch(["gate"], () => {
    [near.value, far.value] = state.gate;
    near.classList.toggle("on-top", state.gate[0] > 0.5);
  });
  watch(IMAGE, () => {
    const { preview, volume } = mainImage();
    const grid = (volume ?? preview)?.grid;
    const gate = grid && gateOn(grid);
    near.disabled = far.disabled = !grid || grid.shape[gate.axis] === 1;
    setText(byId("gate-value"), gate ? `${AXIS_NAMES[gate.axis]} ${mm(gate.nearM, 0)} to ${mm(gate.farM, 0)} mm` : "");
  });
}

function showReadings() {
  const { volume } = mainImage();
  const cursorM = cursorIn(volume);
  const level = cursorM && volume && levelAt(volume, cursorM);
  const ruler = state.ruler ? `${mm(rulerLengthM(state.ruler))} mm` : state.measuring && "Drag across a view";
  setFacts(byId("readings"), [
    ["Cursor", cursorM ? `${cursorM.map((metres) => mm(metres)).join(", ")} mm` : "Point at a view"],
    ["Level", level ? `${level.isFloor ? "below " : ""}${fixed(level.db, 1)} dB` : "–"],
    ["Ruler", ruler],
  ]);
}
