// The front, top or side view: a projection or a slice, with the cursor and the ruler.

import { mm } from "../format.js";
import { paint } from "../image/colours.js";
import { placeCursor, stepCursor } from "../image/cursor.js";
import { AXIS_NAMES } from "../image/grid.js";
import { nameOf, viewsOf } from "../image/orientation.js";
import { cursorIn, mainImage, pictureOf } from "../image/pictures.js";
import { state, update } from "../state.js";
import { disc, drawOnRequest, heading, line, placeholder, stretch, tag } from "./canvas.js";
import { plotOf } from "./plot.js";
import { COLOUR_BAR_ROOM, drawAxes, drawColourBar } from "./scales.js";

const MARGIN = { left: 58, top: 36, right: 18, bottom: 40 };

export const rulerLengthM = ({ from, to }) => Math.hypot(...from.map((metres, axis) => to[axis] - metres));

/** `describe()` gives what to show now: {image, name, title, large}. Returns a function that asks for a redraw. */
export function planeView(canvas, describe) {
  let plot = null;

  function draw(context, width, height) {
    const { image, name, title, large } = describe();
    const view = image.preview && viewsOf(image.preview.grid)[name];
    const picture = view && pictureOf(image, view.sight.axis);
    plot = null;
    if (!picture) {
      heading(context, title);
      return placeholder(context, width, height, waitingText(image));
    }
    plot = plotOf(picture.grid, view, {
      left: MARGIN.left,
      top: MARGIN.top,
      width: width - MARGIN.left - (large ? COLOUR_BAR_ROOM : MARGIN.right),
      height: height - MARGIN.top - MARGIN.bottom,
    });
    const where = picture.sliceM !== null && `${AXIS_NAMES[view.sight.axis]} = ${mm(picture.sliceM)} mm`;
    heading(context, title, where || `along ${nameOf(view.sight)}`);
    stretch(context, paint(picture, view), plot);
    drawAxes(context, plot);
    if (large) {
      const barHeight = Math.max(plot.height, (height - MARGIN.top - MARGIN.bottom) / 2);
      drawColourBar(
        context,
        picture.scale,
        plot.left + plot.width + 14,
        plot.top + (plot.height - barHeight) / 2,
        barHeight,
      );
    }
    drawCursor(context, plot, cursorIn(mainImage().volume));
    if (state.ruler?.view === name) drawRuler(context, plot, state.ruler);
  }

  function point(event, isStart) {
    if (!plot) return;
    const pointM = plot.pointAt([event.offsetX, event.offsetY]);
    const { image, name } = describe();
    if (!state.measuring) placeCursor(image, pointM, plot.view.sight.axis);
    else update({ ruler: { view: name, from: (!isStart && state.ruler?.from) || pointM, to: pointM } });
  }

  canvas.onpointerdown = (event) => {
    canvas.setPointerCapture(event.pointerId);
    point(event, true);
  };
  canvas.onpointermove = (event) => canvas.hasPointerCapture(event.pointerId) && point(event, false);
  canvas.onwheel = (event) => {
    if (!plot || state.mode !== "slice") return;
    event.preventDefault();
    stepCursor(plot.view.sight, Math.sign(event.deltaY));
  };
  return drawOnRequest(canvas, draw);
}

export function waitingText(image) {
  if (image.preview || state.scan?.sweeps_imaged) return "Loading…";
  if (state.scan?.state === "failed") return "No image";
  if (state.scan?.sweeps_stored) return "Imaging…";
  return state.scan?.recording ? "Waiting for the first sweep" : "This scan holds no sweeps";
}

function drawCursor(context, { left, top, width, height, pixelOf }, cursorM) {
  if (!cursorM) return;
  const [x, y] = pixelOf(cursorM);
  if (x < left || x > left + width || y < top || y > top + height) return;
  // The middle is left open, so that the lines do not hide what they point at.
  const gap = 7;
  const arms = [
    [
      [left, y],
      [Math.max(x - gap, left), y],
    ],
    [
      [Math.min(x + gap, left + width), y],
      [left + width, y],
    ],
    [
      [x, top],
      [x, Math.max(y - gap, top)],
    ],
    [
      [x, Math.min(y + gap, top + height)],
      [x, top + height],
    ],
  ];
  for (const arm of arms) line(context, arm, "accent", { alpha: 0.85 });
}

function drawRuler(context, plot, ruler) {
  const [from, to] = [ruler.from, ruler.to].map(plot.pixelOf);
  line(context, [from, to], "page", { width: 4 });
  line(context, [from, to], "text", { width: 2 });
  for (const end of [from, to]) disc(context, end, 4, "text");
  tag(context, `${mm(rulerLengthM(ruler))} mm`, (from[0] + to[0]) / 2, (from[1] + to[1]) / 2 - 18);
}
