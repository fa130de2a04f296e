// Canvases that stay sharp at any size, and the few strokes that every view uses. Lengths are CSS pixels.

const style = getComputedStyle(document.documentElement);
const BUTTON_ROOM = 64;

/** A colour of the style sheet, by the name of its variable. */
export const ink = (name) => style.getPropertyValue(`--${name}`);

/** Calls `draw(context, width, height)` on resizing, and gives a function that asks for it at the next frame. */
export function drawOnRequest(canvas, draw) {
  let requested = false;

  function drawNow() {
    requested = false;
    const { clientWidth: width, clientHeight: height } = canvas;
    if (!width || !height) return;
    canvas.width = Math.round(width * devicePixelRatio);
    canvas.height = Math.round(height * devicePixelRatio);
    const context = canvas.getContext("2d");
    context.scale(devicePixelRatio, devicePixelRatio);
    draw(context, width, height);
  }

  new ResizeObserver(drawNow).observe(canvas);
  return () => {
    if (!requested) requestAnimationFrame(drawNow);
    requested = true;
  };
}

/** Writes text centred on the height `y`, and gives its width. */
export function text(context, words, x, y, { align = "left", colour = "muted", size = 11, weight = 400 } = {}) {
  context.font = `${weight} ${size}px ${style.fontFamily}`;
  context.textAlign = align;
  context.textBaseline = "middle";
  context.fillStyle = ink(colour);
  context.fillText(words, x, y);
  return context.measureText(words).width;
}

export function widthOf(context, words, size, weight = 400) {
  context.font = `${weight} ${size}px ${style.fontFamily}`;
  return context.measureText(words).width;
}

/** Breaks text between words, into lines that fit a width. */
export function wrap(words, width, size) {
  const context = new OffscreenCanvas(1, 1).getContext("2d");
  const lines = [];
  for (const word of words.split(/\s+/)) {
    const longer = `${lines.at(-1)} ${word}`;
    if (lines.length && widthOf(context, longer, size) <= width) lines[lines.length - 1] = longer;
    else lines.push(word);
  }
  return lines;
}

/** Text on a dark plate, readable over any image. */
export function tag(context, words, x, y) {
  const look = { align: "center", colour: "mark", size: 13, weight: 600 };
  const width = text(context, words, x, y, look) + 12;
  context.fillStyle = ink("under-mark");
  context.fillRect(x - width / 2, y - 11, width, 22);
  text(context, words, x, y, look);
}

export function line(context, points, colour, { width = 1, dash = [], alpha = 1 } = {}) {
  context.save();
  Object.assign(context, { strokeStyle: ink(colour), lineWidth: width, globalAlpha: alpha, lineJoin: "round" });
  context.setLineDash(dash);
  context.beginPath();
  for (const [x, y] of points) context.lineTo(x, y);
  context.stroke();
  context.restore();
}

export function disc(context, [x, y], radius, colour) {
  context.fillStyle = ink(colour);
  context.beginPath();
  context.arc(x, y, radius, 0, 2 * Math.PI);
  context.fill();
}

/** Stretches ImageData over a rectangle. */
export function stretch(context, image, { left, top, width, height }) {
  const source = new OffscreenCanvas(image.width, image.height);
  source.getContext("2d").putImageData(image, 0, 0);
  context.imageSmoothingQuality = "high";
  context.drawImage(source, left, top, width, height);
}

/** The largest rectangle of a given aspect, centred in `room`. `scale` is its pixels for each unit. */
export function fit(room, across, tall) {
  const scale = Math.max(Math.min(room.width / across, room.height / tall), Number.MIN_VALUE);
  const [width, height] = [across * scale, tall * scale];
  return {
    left: room.left + (room.width - width) / 2,
    top: room.top + (room.height - height) / 2,
    width,
    height,
    scale,
  };
}

/** A view's name, anything that it leaves out, and what it shows if that fits before the view's button. */
export function heading(context, title, detail = "", caution = "") {
  let x = 20 + text(context, title, 12, 18, { colour: "text", size: 13, weight: 600 });
  if (caution) x += 8 + text(context, caution, x, 18, { colour: "warn", size: 12, weight: 600 });
  if (x + widthOf(context, detail, 12) < context.canvas.clientWidth - BUTTON_ROOM)
    text(context, detail, x, 18, { size: 12 });
}

/** Lines of text in place of a picture. */
export function placeholder(context, width, height, ...sentences) {
  const lines = sentences.flatMap((words) => wrap(words, width - 8, 13));
  lines.forEach((words, index) => {
    text(context, words, width / 2, height / 2 + 20 * (index - (lines.length - 1) / 2), { align: "center", size: 13 });
  });
}
