// The views as one PNG, laid out as on the screen, under a caption.

import { all } from "../dom.js";
import { ink, text, wrap } from "./canvas.js";

const MARGIN = 8;
const TEXT_SIZE = 14;
const LINE_HEIGHT = 20;

/** `caption` is a list of paragraphs, each as [colour, words]. */
export function snapshotPng(container, caption) {
  const canvases = all("canvas", container).filter((canvas) => canvas.clientWidth);
  const boxes = closedUp(canvases.map((canvas) => canvas.getBoundingClientRect()));
  const edge = (side, outermost) => outermost(...boxes.map((box) => box[side]));
  const left = edge("left", Math.min) - MARGIN;
  const width = edge("right", Math.max) + MARGIN - left;
  const lines = caption.flatMap(([colour, words]) =>
    wrap(words, width - 4 * MARGIN, TEXT_SIZE).map((line) => [colour, line]),
  );
  const top = edge("top", Math.min) - (lines.length + 1) * LINE_HEIGHT;
  const height = edge("bottom", Math.max) + MARGIN - top;
  const picture = new OffscreenCanvas(Math.round(width * devicePixelRatio), Math.round(height * devicePixelRatio));
  const context = picture.getContext("2d");
  context.scale(devicePixelRatio, devicePixelRatio);
  context.fillStyle = ink("page");
  context.fillRect(0, 0, width, height);
  for (const [index, [colour, line]] of lines.entries()) {
    text(context, line, 2 * MARGIN, (index + 1) * LINE_HEIGHT, { colour, size: TEXT_SIZE });
  }

  for (const [index, canvas] of canvases.entries()) {
    const box = boxes[index];
    const corner = [box.left - left, box.top - top].map(Math.round);
    context.fillStyle = ink("panel");
    context.fillRect(...corner, box.width, box.height);
    context.drawImage(canvas, ...corner, box.width, box.height);
  }
  return picture.convertToBlob({ type: "image/png" });
}

/** On a small screen other things lie between the rows of views. The picture leaves those spaces out. */
function closedUp(boxes) {
  let [bottom, raise] = [Math.min(...boxes.map((box) => box.top)), 0];
  const moved = new Map();
  for (const box of boxes.toSorted((a, b) => a.top - b.top)) {
    raise += Math.max(box.top - bottom - MARGIN, 0);
    bottom = Math.max(bottom, box.bottom);
    moved.set(box, new DOMRect(box.left, box.top - raise, box.width, box.height));
  }
  return boxes.map((box) => moved.get(box));
}
