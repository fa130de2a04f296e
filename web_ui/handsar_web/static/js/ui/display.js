// The toolbar, the sliders and the theme: how the image is shown.

import { all, byId, setText } from "../dom.js";
import { gateText } from "../format.js";
import { gateOn, mainImage, shownRangeDb } from "../image/pictures.js";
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
  byId("rotate").onclick = () => update({ turns: (state.turns + 1) % 4, ruler: null, zooms: {} });
  byId("look").onchange = ({ target }) => update({ look: target.value });
  watch(["look"], () => (byId("look").value = state.look));

  const otherTheme = () => (state.theme === "dark" ? "light" : "dark");
  byId("theme").onclick = () => update({ theme: otherTheme() });
  watch(["theme"], () => {
    document.documentElement.dataset.theme = state.theme;
    setText(byId("theme"), otherTheme() === "light" ? "Light theme" : "Dark theme");
  });

  setUpRange();
  setUpGate();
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
    setText(byId("gate-value"), gate ? gateText(gate) : "");
  });
}
