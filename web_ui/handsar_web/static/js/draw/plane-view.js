// The front, top or side view: a projection or a slice, with the cursor, the ruler and the markers. It zooms and pans.

import { element } from "../dom.js";
import { gateText, level, mm } from "../format.js";
import { paint } from "../image/colours.js";
import { placeCursor, readingUnder, stepCursor } from "../image/cursor.js";
import { axisLabel, depthOf, isZDepth } from "../image/depth.js";
import { AXES } from "../image/grid.js";
import { nameOf, viewsOf } from "../image/orientation.js";
import { cursorIn, isGated, mainImage, pictureOf } from "../image/pictures.js";
import { state, update } from "../state.js";
import { drawOnRequest, heading, placeholder, stretch } from "./canvas.js";
import { gestures } from "./gestures.js";
import { drawCursor, drawMarkers, drawRuler } from "./overlays.js";
import { plotOf } from "./plot.js";
import { COLOUR_BAR_ROOM, drawAxes, drawColourBar } from "./scales.js";

const MARGIN = { left: 58, top: 36, right: 18, bottom: 40 };
const NARROW_PIXELS = 440;
const NARROW_SAVING = 12;
const LABELS_NEED_PIXELS = 300;
const RULER_PROBES = 17;

export const setZoom = (name, zoom) => update({ zooms: { ...state.zooms, [name]: zoom } });

/** `describe()` gives what to show now: {image, name, title, large}. Returns a function that asks for a redraw. */
export function planeView(canvas, describe) {
  const readout = element("output", { class: "readout", hidden: "" });
  canvas.after(readout);

  /** Worked out afresh for each event, since two fingers move between two frames. */
  function current() {
    const { image, name, large } = describe();
    const view = image.preview && viewsOf(image.preview.grid)[name];
    const picture = view && pictureOf(image, view.sight.axis);
    if (!picture) return null;
    const saving = large && canvas.clientWidth < NARROW_PIXELS ? NARROW_SAVING : 0;
    const room = {
      left: MARGIN.left,
      top: MARGIN.top,
      width: canvas.clientWidth - MARGIN.left - (large ? COLOUR_BAR_ROOM : MARGIN.right) + saving,
      height: canvas.clientHeight - MARGIN.top - MARGIN.bottom,
    };
    return { image, name, picture, room, plot: plotOf(picture.grid, view, room, state.zooms[name]) };
  }

  function draw(context, width, height) {
    const [{ image, name, title, large }, shown] = [describe(), current()];
    if (!shown) {
      heading(context, title);
      return placeholder(context, width, height, waitingText(image));
    }
    const { picture, plot, room } = shown;
    heading(context, title, ...details(picture, plot.view, width >= NARROW_PIXELS));
    drawAxes(context, plot);
    if (large) {
      const barHeight = Math.max(plot.height, room.height / 2);
      const barTop = plot.top + (plot.height - barHeight) / 2;
      drawColourBar(context, picture.scale, plot.left + plot.width + 10, barTop, barHeight);
    }
    context.save();
    context.beginPath();
    context.rect(plot.left, plot.top, plot.width, plot.height);
    context.clip();
    stretch(context, paint(picture, plot.view), plot.whole);
    drawCursor(context, plot, cursorIn(mainImage().volume));
    if (!state.zooms[name]) context.restore(); // labels may then overhang
    drawMarkers(context, plot, picture.box, plot.width >= LABELS_NEED_PIXELS);
    if (state.ruler?.view === name) drawRuler(context, plot.pixelOf, state.ruler);
  }

  /** An action that does nothing while there is no picture. */
  const withPlot =
    (act) =>
    (...values) => {
      const shown = current();
      return shown && act(shown, ...values);
    };
  const point = ({ image, plot }, at) => placeCursor(image, plot.pointAt(at), plot.view.sight.axis);
  const pan = ({ name, plot }, step) => setZoom(name, plot.panned(step));

  gestures(canvas, {
    tap: withPlot(point),
    drag: withPlot((shown, at, step, start) => {
      const { name, plot } = shown;
      if (state.measuring) update({ ruler: rulerBetween(shown, start, at) });
      else if (state.zooms[name]) pan(shown, step);
      else if (plot.holds(start)) point(shown, at);
    }),
    pan: withPlot(pan),
    zoom: withPlot(({ name, plot }, factor, about) => setZoom(name, plot.zoomed(factor, about))),
    wheel: withPlot(({ plot }, { shiftKey, deltaX, deltaY }) => {
      // With Shift held, browsers turn the wheel sideways.
      if (shiftKey) stepCursor(plot.view.sight, Math.sign(deltaY || deltaX));
      return shiftKey;
    }),
    reset: () => setZoom(describe().name, null),
    hover: (at) => showReadout(readout, canvas, at && current(), at),
  });
  return drawOnRequest(canvas, draw);
}

export function waitingText(image) {
  if (image.preview || state.scan?.sweeps_imaged) return "Loading…";
  if (state.scan?.state === "failed") return "No image";
  if (state.scan?.sweeps_stored) return "Imaging…";
  return state.scan?.recording ? "Waiting for the first sweep" : "This scan holds no sweeps";
}

/** What the view shows; and a gate, which outlasts a reload and must not be overlooked. */
function details({ sliceM, scale }, { sight }, isWide) {
  const where = sliceM === null ? `along ${nameOf(sight)}` : `${axisLabel(sight.axis)} = ${mm(sliceM)} mm`;
  return [where, isGated() && (isWide ? `gated ${gateText(scale.gate)}` : "gated")];
}

/** It lies in the view's plane, at the depth of the brightest that it crosses: its ends are often on a faint edge. */
function rulerBetween({ image, name, plot }, start, end) {
  const { axis } = plot.view.sight;
  const [from, to] = [start, end].map(plot.pointAt);
  const readings = Array.from({ length: RULER_PROBES }, (_, step) => {
    const pointM = from.map((metres, each) => metres + ((to[each] - metres) * step) / (RULER_PROBES - 1));
    return readingUnder(image, pointM, axis);
  });
  const depthM = readings.reduce((best, reading) => (reading.db > best.db ? reading : best)).pointM[axis];
  return { view: name, from: from.with(axis, depthM), to: to.with(axis, depthM) };
}

function showReadout(readout, canvas, shown, at) {
  readout.hidden = !shown?.plot.holds(at);
  if (readout.hidden) return;
  const { axis: sight } = shown.plot.view.sight;
  const reading = readingUnder(shown.image, shown.plot.pointAt(at), sight);
  const axes = AXES.filter((axis) => axis !== sight || reading.hasDepth);
  const place = axes.map((axis) => `${axisLabel(axis)} ${mm(reading.pointM[axis])}`).join("  ");
  const depthM = reading.hasDepth && !isZDepth() ? depthOf(shown.image.volume.grid, reading.pointM) : null;
  readout.textContent = `${place}${depthM === null ? "" : `  depth ${mm(depthM)}`} mm\n${level(reading)}`;
  const beside = (pixels, size, room) => (pixels + 16 + size < room ? pixels + 16 : Math.max(pixels - 16 - size, 0));
  readout.style.left = `${beside(at[0], readout.offsetWidth, canvas.clientWidth)}px`;
  readout.style.top = `${beside(at[1], readout.offsetHeight, canvas.clientHeight)}px`;
}
