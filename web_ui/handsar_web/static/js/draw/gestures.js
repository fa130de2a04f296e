// What a mouse or fingers do on a canvas. Places are CSS pixels from its corner, as [x, y].

import { clamp } from "../image/grid.js";

const TAP_PIXELS = 6;
const WHEEL_PER_E_FOLD = 400;

/**
 * Any of these may be given: `tap(at)`, `drag(at, step, start)`, `zoom(factor, about)`, `pan(step)` for two fingers,
 * `wheel(event)`, which returns true if it has used the event, `reset()` for a double click, and `hover(at or null)`.
 */
export function gestures(canvas, on) {
  const pointers = new Map();
  let press = null; // {start, moved}, while it is the only pointer that has been down

  const placeOf = (event) => {
    const { left, top } = canvas.getBoundingClientRect();
    return [event.clientX - left, event.clientY - top];
  };
  const from = ([x0, y0], [x1, y1]) => [x1 - x0, y1 - y0];
  const apart = (a, b) => Math.hypot(...from(a, b)) || 1;

  canvas.onpointerdown = (event) => {
    if (event.button !== 0) return;
    canvas.setPointerCapture(event.pointerId);
    pointers.set(event.pointerId, placeOf(event));
    press = pointers.size === 1 ? { start: placeOf(event), moved: false } : null;
  };
  canvas.onpointermove = (event) => {
    const [at, last] = [placeOf(event), pointers.get(event.pointerId)];
    if (event.pointerType !== "touch") on.hover?.(last ? null : at);
    if (!last) return;
    const other = [...pointers.values()].find((place) => place !== last);
    if (other) {
      on.zoom?.(apart(at, other) / apart(last, other), [(last[0] + other[0]) / 2, (last[1] + other[1]) / 2]);
      on.pan?.(from(last, at).map((pixels) => pixels / 2));
    } else if (press) {
      press.moved ||= apart(press.start, at) > TAP_PIXELS;
      const mayScroll = event.pointerType === "touch" && getComputedStyle(canvas).touchAction !== "none";
      if (!press.moved || mayScroll) return;
      on.drag?.(at, from(last, at), press.start);
    }
    pointers.set(event.pointerId, at);
  };
  canvas.onpointerup = () => press && !press.moved && on.tap?.(press.start);
  canvas.onlostpointercapture = (event) => {
    pointers.delete(event.pointerId);
    press = null;
  };
  canvas.onpointerleave = () => on.hover?.(null);
  canvas.onwheel = (event) => {
    event.preventDefault();
    on.hover?.(null);
    if (on.wheel?.(event)) return;
    // A touchpad's pinch comes as a wheel with the control key, in small steps.
    const delta = clamp(event.deltaY * (event.ctrlKey ? 4 : 1), -100, 100);
    on.zoom?.(Math.exp(-delta / WHEEL_PER_E_FOLD), placeOf(event));
  };
  canvas.ondblclick = () => on.reset?.();
}
