// A maximum-intensity ray march through a display volume, in WebGL2.
// Places are shares of the volume's sides: 0 to 1 along x, y and z.

import { paletteOf } from "../image/colours.js";

const VERTEX_SHADER = `#version 300 es
out vec2 screen;
void main() {
  screen = vec2(gl_VertexID == 1 ? 3 : -1, gl_VertexID == 2 ? 3 : -1); // one triangle covers the canvas
  gl_Position = vec4(screen, 0, 1);
}`;

const FRAGMENT_SHADER = `#version 300 es
precision highp float;
uniform highp sampler3D levels;
uniform sampler2D palette;
uniform vec3 right, up, sight, gateLow, gateHigh;
uniform vec2 levelRange;
uniform vec4 depthPlane; // dot(place, xyz) + w runs from 0 at the gate's near end to 1 at its far end
uniform bool byDepth;
in vec2 screen;
out vec4 colour;

void main() {
  vec3 origin = 0.5 + screen.x * right + screen.y * up;
  vec3 direction = sight + vec3(equal(sight, vec3(0))) * 1e-9;
  vec3 toLow = (gateLow - origin) / direction, toHigh = (gateHigh - origin) / direction;
  vec3 entries = min(toLow, toHigh), exits = max(toLow, toHigh);
  float enter = max(entries.x, max(entries.y, entries.z)), leave = min(exits.x, min(exits.y, exits.z));
  // A ray that misses takes no steps. It must not rely on discard, after which some drivers run the loop anyway.
  vec3 voxelsCrossed = max(leave - enter, 0.0) * direction * vec3(textureSize(levels, 0).zyx);
  float steps = ceil(1.5 * length(voxelsCrossed));
  float largest = 0.0;
  vec3 brightest = origin;
  for (float i = 0.5; i < steps; i++) {
    vec3 place = origin + mix(enter, leave, i / steps) * direction;
    float level = textureLod(levels, place.zyx, 0.0).r;
    if (level > largest) {
      largest = level;
      brightest = place;
    }
  }
  float strength = clamp((255.0 * largest - levelRange.x) / max(levelRange.y - levelRange.x, 1.0), 0.0, 1.0);
  float entry = byDepth ? dot(vec4(brightest, 1), depthPlane) : strength;
  colour = vec4(textureLod(palette, vec2(entry, 0.5), 0.0).rgb * (byDepth ? strength : 1.0), 1);
  if (steps == 0.0) colour = vec4(0);
}`;

let caster = createCaster();

export const canRenderVolumes = () => caster !== null;

/**
 * Draws a volume and gives the canvas that holds it. From the volume's centre, `rays.right` and `rays.up` reach the
 * canvas's edges, and `rays.sight` points into it.
 */
export function renderVolume(volume, scale, rays, width, height) {
  if (caster?.gl.isContextLost()) caster = createCaster();
  if (!caster) return null;
  const { gl, program } = caster;
  if (caster.volume !== volume) uploadVolume(gl, volume);
  caster.volume = volume;
  gl.activeTexture(gl.TEXTURE1);
  gl.texImage2D(gl.TEXTURE_2D, 0, gl.RGBA, 256, 1, 0, gl.RGBA, gl.UNSIGNED_BYTE, paletteOf(scale));

  const uniform = (name) => gl.getUniformLocation(program, name);
  const { shape } = volume.grid;
  const { axis, near, far, box } = scale.gate;
  const span = far - near || 1;
  for (const [name, vector] of Object.entries(rays)) gl.uniform3fv(uniform(name), vector);
  gl.uniform3fv(
    uniform("gateLow"),
    box.map(([first], i) => first / shape[i]),
  );
  gl.uniform3fv(
    uniform("gateHigh"),
    box.map(([, last], i) => (last + 1) / shape[i]),
  );
  gl.uniform2f(uniform("levelRange"), scale.floorLevel, scale.topLevel);
  gl.uniform4fv(uniform("depthPlane"), [0, 0, 0, -(near + 0.5) / span].with(axis, shape[axis] / span));
  gl.uniform1i(uniform("byDepth"), Number(scale.byDepth));

  if (gl.canvas.width !== width || gl.canvas.height !== height) Object.assign(gl.canvas, { width, height });
  gl.viewport(0, 0, width, height);
  gl.drawArrays(gl.TRIANGLES, 0, 3);
  return gl.canvas;
}

function createCaster() {
  const gl = document.createElement("canvas").getContext("webgl2", { antialias: false, depth: false });
  if (!gl) return null;
  const program = gl.createProgram();
  attachShader(gl, program, gl.VERTEX_SHADER, VERTEX_SHADER);
  attachShader(gl, program, gl.FRAGMENT_SHADER, FRAGMENT_SHADER);
  gl.linkProgram(program);
  if (!gl.getProgramParameter(program, gl.LINK_STATUS)) {
    console.error(`The 3-D view's shaders failed: ${gl.getProgramInfoLog(program)}`);
    return null;
  }
  gl.useProgram(program);
  gl.pixelStorei(gl.UNPACK_ALIGNMENT, 1);
  bindTexture(gl, program, "levels", 0, gl.TEXTURE_3D);
  bindTexture(gl, program, "palette", 1, gl.TEXTURE_2D);
  return { gl, program, volume: null };
}

function attachShader(gl, program, type, source) {
  const shader = gl.createShader(type);
  gl.shaderSource(shader, source);
  gl.compileShader(shader);
  gl.attachShader(program, shader);
}

function bindTexture(gl, program, name, unit, target) {
  gl.activeTexture(gl.TEXTURE0 + unit);
  gl.bindTexture(target, gl.createTexture());
  gl.texParameteri(target, gl.TEXTURE_MIN_FILTER, gl.LINEAR);
  for (const wrap of [gl.TEXTURE_WRAP_S, gl.TEXTURE_WRAP_T, gl.TEXTURE_WRAP_R]) {
    gl.texParameteri(target, wrap, gl.CLAMP_TO_EDGE);
  }
  gl.uniform1i(gl.getUniformLocation(program, name), unit);
}

function uploadVolume(gl, { grid, levels }) {
  const [nx, ny, nz] = grid.shape;
  gl.activeTexture(gl.TEXTURE0);
  gl.texImage3D(gl.TEXTURE_3D, 0, gl.R8, nz, ny, nx, 0, gl.RED, gl.UNSIGNED_BYTE, levels);
}
