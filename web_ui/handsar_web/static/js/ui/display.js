// The toolbar and sliders that choose how the image is shown, and the cursor's and ruler's readings.

import { all, byId, setFacts, setText } from "../dom.js";
import { rulerLengthM } from "../draw/plane-view.js";
import { fixed, mm } from "../format.js";
import { levelAt } from "../image/cursor.js";
import { AXIS_NAMES } from "../image/grid.js";
import { cursorIn, gateOn, mainImage } from "../image/pictures.js";
import { state, update, watch } from "../state.js";

const IMAGE = ["original", "focused", "shown", "guidance", "look", "gate"];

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

  byId("range").oninput = ({ target }) => update({ rangeDb: target.valueAsNumber });
  watch(["rangeDb"], () => {
    byId("range").value = state.rangeDb;
    setText(byId("range-value"), `${state.rangeDb} dB`);
  });

  setUpGate();
  watch([...IMAGE, "cursor", "mode", "ruler", "measuring"], showReadings);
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
