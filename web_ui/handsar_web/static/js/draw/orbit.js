// A camera that circles the volume: drag to orbit, scroll or pinch to zoom, double-click to go back.

import { AXES, clamp } from "../image/grid.js";
import { vectorOf } from "../image/orientation.js";
import { gestures } from "./gestures.js";

const HOME = { yaw: 0.55, pitch: 0.35, zoom: 1 };
const RADIANS_PER_PIXEL = 0.01;

const turned = (a, b, angle) => AXES.map((axis) => a[axis] * Math.cos(angle) + b[axis] * Math.sin(angle));

/** Returns a function from the front view to the camera: world vectors `right`, `up` and `sight`, and `zoom`. */
export function orbit(canvas, onMove) {
  let { yaw, pitch, zoom } = HOME;

  gestures(canvas, {
    drag(_, [right, down]) {
      yaw -= right * RADIANS_PER_PIXEL;
      pitch = clamp(pitch + down * RADIANS_PER_PIXEL, -Math.PI / 2, Math.PI / 2);
      onMove();
    },
    zoom(factor) {
      zoom = clamp(zoom * factor, 0.5, 12);
      onMove();
    },
    reset() {
      ({ yaw, pitch, zoom } = HOME);
      onMove();
    },
  });

  return (front) => {
    const [right, up, sight] = [front.right, front.up, front.sight].map(vectorOf);
    const level = turned(sight, right, -yaw);
    return { right: turned(right, sight, yaw), up: turned(up, level, pitch), sight: turned(level, up, -pitch), zoom };
  };
}
