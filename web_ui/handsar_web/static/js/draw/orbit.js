// A camera that circles the volume: drag to orbit, scroll or pinch to zoom, double-click to go back.

import { AXES, clamp } from "../image/grid.js";
import { vectorOf } from "../image/orientation.js";

const HOME = { yaw: 0.55, pitch: 0.35, zoom: 1 };
const RADIANS_PER_PIXEL = 0.01;

const turned = (a, b, angle) => AXES.map((axis) => a[axis] * Math.cos(angle) + b[axis] * Math.sin(angle));

/** Returns a function from the front view to the camera: world vectors `right`, `up` and `sight`, and `zoom`. */
export function orbit(canvas, onMove) {
  let { yaw, pitch, zoom } = HOME;
  const pointers = new Map();

  function zoomBy(factor) {
    zoom = clamp(zoom * factor, 0.5, 12);
  }

  canvas.onpointerdown = (event) => {
    canvas.setPointerCapture(event.pointerId);
    pointers.set(event.pointerId, event);
  };
  canvas.onlostpointercapture = (event) => pointers.delete(event.pointerId);
  canvas.onpointermove = (event) => {
    const last = pointers.get(event.pointerId);
    if (!last) return;
    const other = [...pointers.values()].find((pointer) => pointer !== last);
    if (other) {
      const apart = ({ x, y }) => Math.hypot(x - other.x, y - other.y) || 1;
      zoomBy(apart(event) / apart(last));
    } else {
      yaw -= (event.x - last.x) * RADIANS_PER_PIXEL;
      pitch = clamp(pitch + (event.y - last.y) * RADIANS_PER_PIXEL, -Math.PI / 2, Math.PI / 2);
    }
    pointers.set(event.pointerId, event);
    onMove();
  };
  canvas.onwheel = (event) => {
    event.preventDefault();
    zoomBy(Math.exp(-clamp(event.deltaY, -100, 100) / 600));
    onMove();
  };
  canvas.ondblclick = () => {
    ({ yaw, pitch, zoom } = HOME);
    onMove();
  };

  return (front) => {
    const [right, up, sight] = [front.right, front.up, front.sight].map(vectorOf);
    const level = turned(sight, right, -yaw);
    return { right: turned(right, sight, yaw), up: turned(up, level, pitch), sight: turned(level, up, -pitch), zoom };
  };
}
