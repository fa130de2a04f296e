// The views as one PNG, laid out as on the screen, under a caption.

import { all } from "../dom.js";
import { ink, text } from "./canvas.js";

const CAPTION_HEIGHT = 40;
const MARGIN = 8;

export function snapshotPng(container, caption) {
  const frame = container.getBoundingClientRect();
  const [width, height] = [frame.width + 2 * MARGIN, frame.height + CAPTION_HEIGHT + MARGIN];
  const picture = new OffscreenCanvas(Math.round(width * devicePixelRatio), Math.round(height * devicePixelRatio));
  const context = picture.getContext("2d");
  context.scale(devicePixelRatio, devicePixelRatio);
  context.fillStyle = ink("page");
  context.fillRect(0, 0, width, height);
  text(context, caption, 2 * MARGIN, CAPTION_HEIGHT / 2, { colour: "text", size: 14 });

  for (const canvas of all("canvas", container).filter((shown) => shown.clientWidth)) {
    const box = canvas.getBoundingClientRect();
    const corner = [box.left - frame.left + MARGIN, box.top - frame.top + CAPTION_HEIGHT].map(Math.round);
    context.fillStyle = ink("panel");
    context.fillRect(...corner, box.width, box.height);
    context.drawImage(canvas, ...corner, box.width, box.height);
  }
  return picture.convertToBlob({ type: "image/png" });
}
