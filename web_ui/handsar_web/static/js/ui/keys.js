// Keys for one hand. A button with `data-key` is pressed by that key while it is on offer.

import { all } from "../dom.js";
import { stepCursor } from "../image/cursor.js";
import { viewsOf } from "../image/orientation.js";
import { mainImage } from "../image/pictures.js";
import { update } from "../state.js";

const CURSOR_KEYS = {
  ArrowLeft: ["right", -1],
  ArrowRight: ["right", 1],
  ArrowDown: ["up", -1],
  ArrowUp: ["up", 1],
  ",": ["sight", -1],
  ".": ["sight", 1],
};

export function setUpKeys() {
  document.onkeydown = (event) => {
    if (event.ctrlKey || event.metaKey || event.altKey || document.querySelector("dialog[open]")) return;
    const forField = event.key.startsWith("Arrow") && event.target.matches("input, select");
    if (!forField && press(event)) event.preventDefault();
  };
}

/** Returns whether the key meant anything. */
function press({ key, repeat }) {
  const { preview } = mainImage();
  if (key in CURSOR_KEYS && preview) {
    const [direction, steps] = CURSOR_KEYS[key];
    stepCursor(viewsOf(preview.grid).front[direction], steps);
    return true;
  }
  if (key === "Escape") update({ cursor: null, ruler: null, measuring: false });
  const button = all("[data-key]").find((node) => node.dataset.key === key.toLowerCase() && !node.closest("[hidden]"));
  if (!repeat) button?.click();
  return Boolean(button);
}
