// The 3-D view: the ray-cast volume in its box, with its axes, the cursor and the markers. It has no perspective.

import { sweeps } from "../format.js";
import { AXES, boundsOf, clamp, dot } from "../image/grid.js";
import { viewsOf } from "../image/orientation.js";
import { cursorIn, mainImage, scaleOf } from "../image/pictures.js";
import { drawOnRequest, heading, line, placeholder, text } from "./canvas.js";
import { orbit } from "./orbit.js";
import { drawMarkers } from "./overlays.js";
import { waitingText } from "./plane-view.js";
import { canRenderVolumes, renderVolume } from "./ray-caster.js";
import { COLOUR_BAR_ROOM, drawColourBar } from "./scales.js";
import { TRIAD_ROOM, drawTriad } from "./triad.js";

const MAX_RENDER_SIDE = 800;
const HEADING_ROOM = 28;
const HINT_NEEDS_PIXELS = 440;

/** `isLarge()` says whether it is the main view now. Returns a function that asks for a redraw. */
export function volumeView(canvas, isLarge) {
  const redraw = drawOnRequest(canvas, draw);
  const cameraFor = orbit(canvas, redraw);

  function draw(context, width, height) {
    const image = mainImage();
    if (!canRenderVolumes()) placeholder(context, width, height, "This browser has no WebGL2.", "Use Slices instead.");
    else if (!image.volume) placeholder(context, width, height, waitingText(image));
    else {
      const scale = scaleOf(image.volume);
      const camera = cameraFor(viewsOf(image.volume.grid).front);
      const room = [width - (isLarge() ? COLOUR_BAR_ROOM : 0), height - HEADING_ROOM];
      // In a small view, the volume gives way to the axes as far as that does not shrink it.
      const spare = Math.max(room[0] - room[1], 0);
      const left = clamp(2 * TRIAD_ROOM - spare, 0, Math.min(spare, TRIAD_ROOM));
      room[0] -= left;
      context.save();
      context.translate(left, HEADING_ROOM);
      context.beginPath();
      context.rect(0, 0, ...room);
      context.clip();
      drawVolume(context, image.volume, scale, camera, ...room);
      context.restore();
      drawTriad(context, camera, height);
      const barTop = Math.max(height / 4, 2 * HEADING_ROOM);
      if (isLarge()) drawColourBar(context, scale, width - COLOUR_BAR_ROOM + 14, barTop, height / 2);
    }
    // The volume is renewed less often than the projections, so it says what it holds.
    heading(context, "3-D", image.volume ? sweeps(image.volume.sweeps_imaged) : "");
    if (isLarge() && image.volume && width > HINT_NEEDS_PIXELS)
      text(context, "Drag to orbit, scroll or pinch to zoom", width - 12, 18, { align: "right" });
  }

  return redraw;
}

function drawVolume(context, volume, scale, camera, width, height) {
  const bounds = boundsOf(volume.grid);
  const sizeM = bounds.map(([low, high]) => high - low);
  const pixelsPerM = (camera.zoom * 0.96 * Math.min(width, height)) / Math.hypot(...sizeM);
  const inShares = (direction, pixels) => AXES.map((axis) => (direction[axis] * pixels) / pixelsPerM / sizeM[axis]);
  const rays = {
    right: inShares(camera.right, width / 2),
    up: inShares(camera.up, height / 2),
    sight: inShares(camera.sight, pixelsPerM),
  };
  const detail = Math.min(devicePixelRatio, MAX_RENDER_SIDE / Math.max(width, height));
  const rendered = renderVolume(volume, scale, rays, Math.ceil(width * detail), Math.ceil(height * detail));
  if (rendered) context.drawImage(rendered, 0, 0, width, height);

  const pixelOf = (pointM) => {
    const offsetM = AXES.map((axis) => pointM[axis] - bounds[axis][0] - sizeM[axis] / 2);
    return [width / 2 + pixelsPerM * dot(offsetM, camera.right), height / 2 - pixelsPerM * dot(offsetM, camera.up)];
  };
  const through = (pointM, axis) => bounds[axis].map((endM) => pixelOf(pointM.with(axis, endM)));
  const cursorM = cursorIn(volume);
  for (const axis of AXES) {
    drawEdges(context, bounds, axis, camera.sight, through);
    if (cursorM) line(context, through(cursorM, axis), "pointer", { alpha: 0.7 });
  }
  drawMarkers(context, { grid: volume.grid, pixelOf }, scale.gate.box, width > HINT_NEEDS_PIXELS);
}

/** The box's four edges along an axis. Those at the back are fainter, which tells the eye which way it faces. */
function drawEdges(context, bounds, axis, sight, through) {
  const [a, b] = AXES.filter((other) => other !== axis);
  for (const [endA, endB] of [
    [0, 0],
    [0, 1],
    [1, 0],
    [1, 1],
  ]) {
    const cornerM = [0, 0, 0].with(a, bounds[a][endA]).with(b, bounds[b][endB]);
    const atBack = sight[a] * (endA - 0.5) > 0 && sight[b] * (endB - 0.5) > 0;
    line(context, through(cornerM, axis), "muted", { alpha: atBack ? 0.2 : 0.6 });
  }
}
