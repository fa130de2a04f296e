// The views as one PNG, laid out as on the screen, under a caption.

import { all } from "../dom.js";
import { ink, text } from "./canvas.js";

const CAPTION_HEIGHT = 40;
const MARGIN = 8;

export function snapshotPng(container, caption) {
  const canvases = all("canvas", container).filter((canvas) => canvas.clientWidth);
  const boxes = canvases.map((canvas) => canvas.getBoundingClientRect());
  const edge = (side, outermost) => outermost(...boxes.map((box) => box[side]));
  const [left, top] = [edge("left", Math.min) - MARGIN, edge("top", Math.min) - CAPTION_HEIGHT];
  const [width, height] = [edge("right", Math.max) + MARGIN - left, edge("bottom", Math.max) + MARGIN - top];
  const picture = new OffscreenCanvas(Math.round(width * devicePixelRatio), Math.round(height * devicePixelRatio));
  const context = picture.getContext("2d");
  context.scale(devicePixelRatio, devicePixelRatio);
  context.fillStyle = ink("page");
  context.fillRect(0, 0, width, height);
  text(context, caption, 2 * MARGIN, CAPTION_HEIGHT / 2, { colour: "text", size: 14 });

  for (const [index, canvas] of canvases.entries()) {
    const box = boxes[index];
    const corner = [box.left - left, box.top - top].map(Math.round);
    context.fillStyle = ink("panel");
    context.fillRect(...corner, box.width, box.height);
    context.drawImage(canvas, ...corner, box.width, box.height);
  }
  return picture.convertToBlob({ type: "image/png" });
}
