// Lays out the views: one large and three small, or the original beside the autofocused image.

import { byId, element } from "../dom.js";
import { planeView, setZoom } from "../draw/plane-view.js";
import { volumeView } from "../draw/volume-view.js";
import { fixed } from "../format.js";
import { viewsOf } from "../image/orientation.js";
import { mainImage } from "../image/pictures.js";
import { state, update, watch, whenChanged } from "../state.js";

const TITLES = { front: "Front", top: "Top", side: "Side", "3d": "3-D" };
const SETTINGS = [
  "shown",
  "mode",
  "colour",
  "chosenRangeDb",
  "automaticRangeDb",
  "gate",
  "cursor",
  "large",
  "theme",
  "markers",
];

export function setUpViews() {
  const panels = Object.keys(TITLES).map(ordinaryPanel);
  const pair = ["original", "focused"].map(comparisonPanel);
  byId("views").append(...[...panels, ...pair].map((panel) => panel.node));

  watch(["large", "shown"], () => {
    const comparing = state.shown === "both";
    byId("views").classList.toggle("comparing", comparing);
    for (const { node } of pair) node.hidden = !comparing;
    for (const { node, name, enlarge } of panels) {
      node.hidden = comparing;
      node.classList.toggle("large", name === state.large);
      enlarge.hidden = name === state.large;
    }
  });

  const redrawAll = () => [...panels, ...pair].forEach((panel) => panel.redraw());
  const volumePanel = panels.at(-1);
  watch(SETTINGS, redrawAll);
  watch(["original", "focused", "ruler", "zooms"], () => {
    for (const panel of [...panels, ...pair]) if (panel !== volumePanel) panel.redraw();
  });
  // These change with every message, so the views are drawn only if what they show does.
  whenChanged(["original", "focused"], () => mainImage().volume, volumePanel.redraw);
  whenChanged(["scan", "guidance", "original", "look", "turns"], facingOrWaiting, redrawAll);
}

function facingOrWaiting() {
  const { scan, original } = state;
  if (original.preview) return JSON.stringify(viewsOf(original.preview.grid));
  return JSON.stringify([scan?.state, scan?.sweeps_stored > 0, scan?.sweeps_imaged > 0]);
}

function ordinaryPanel(name, index) {
  const title = TITLES[name];
  const { node, canvas, buttons } = frame(name, `${title} view`, () => name);
  const enlarge = element("button", { class: "quiet", "data-key": index + 1 }, "Enlarge");
  enlarge.onclick = () => update({ large: name });
  buttons.append(enlarge);
  const isLarge = () => state.large === name;
  const describe = () => ({ image: mainImage(), name, title, large: isLarge() });
  return { node, name, enlarge, redraw: name === "3d" ? volumeView(canvas, isLarge) : planeView(canvas, describe) };
}

function comparisonPanel(imageName) {
  const viewName = () => (state.large === "3d" ? "front" : state.large);
  const { node, canvas } = frame(imageName, `The ${imageName} image`, viewName);
  const describe = () => ({
    image: state[imageName],
    name: viewName(),
    title: imageName === "original" ? "Original" : `Autofocused, peak ${peakGain()}`,
    large: true,
  });
  return { node, redraw: planeView(canvas, describe) };
}

function peakGain() {
  const gainDb = 20 * Math.log10(state.focused.preview?.peak / state.original.preview?.peak) || 0;
  return `${gainDb >= 0 ? "+" : ""}${fixed(gainDb, 1)} dB`;
}

function frame(id, label, viewName) {
  const canvas = element("canvas", { role: "img", "aria-label": label });
  const showAll = element("button", { class: "quiet" }, "Show all");
  const buttons = element("div", { class: "view-buttons" }, showAll);
  const node = element("div", { id: `view-${id}`, class: "view" }, canvas, buttons);
  showAll.onclick = () => setZoom(viewName(), null);
  watch(["zooms", "large", "measuring"], () => {
    const isZoomed = Boolean(state.zooms[viewName()]);
    showAll.hidden = !isZoomed;
    node.classList.toggle("holds-touch", isZoomed || state.measuring || (id === "3d" && state.large === id));
  });
  return { node, canvas, buttons };
}
