// Draws the proxy's picture with WebGL, as it is or warped by a correction. It follows the core's warp/planes.py.

import { outputArea, project, wobbleAt } from "./geometry.js";

const WOBBLE_NODES = 25; // The wobble is interpolated between this many points along each axis, as in the core.
const [PICTURE, STILL, SHIFTS] = [0, 1, 2]; // These are the texture units.

const VERTEX_SHADER = `#version 300 es
out vec2 share;
void main() {
  share = vec2(gl_VertexID & 1, gl_VertexID >> 1);
  gl_Position = vec4(2. * share.x - 1., 1. - 2. * share.y, 0., 1.);
}`;

const PLAIN_SHADER = `#version 300 es
precision highp float;
uniform sampler2D picture;
in vec2 share;
out vec4 colour;
void main() { colour = vec4(texture(picture, share).rgb, 1.); }`;

const WARP_SHADER = `#version 300 es
precision highp float;
uniform sampler2D picture;
uniform highp sampler2D shifts;
uniform mat3 outputToSource;
uniform vec2 size, outputSize;
uniform vec4 area, outputArea;
uniform bool hasBlackBorder;
in vec2 share;
out vec4 colour;

// This is Catmull-Rom interpolation. The middle two samples along each axis share one bilinear fetch.
vec3 bicubic(vec2 place) {
  vec2 texels = vec2(textureSize(picture, 0));
  vec2 at = (place + .5) / size * texels - .5, t = fract(at), centre = at - t + .5;
  vec2 before = t * (t * (1. - .5 * t) - .5), after = t * t * (.5 * t - .5), middle = 1. - before - after;
  vec2 a = (centre - 1.) / texels, c = (centre + 2.) / texels;
  vec2 b = (centre + t * (.5 + t * (2. - 1.5 * t)) / middle) / texels;
  // The four corners weigh almost nothing, and are left out.
  vec3 sum = middle.x * middle.y * texture(picture, b).rgb
    + middle.y * (before.x * texture(picture, vec2(a.x, b.y)).rgb + after.x * texture(picture, vec2(c.x, b.y)).rgb)
    + middle.x * (before.y * texture(picture, vec2(b.x, a.y)).rgb + after.y * texture(picture, vec2(b.x, c.y)).rgb);
  return sum / (1. - (1. - middle.x) * (1. - middle.y));
}

void main() {
  vec2 pixel = share * outputSize - .5;
  vec2 inArea = pixel + .5 - outputArea.xy;
  vec3 projected = outputToSource * vec3(pixel, 1.);
  vec2 node = (inArea - .5) / (outputArea.zw - 1.) * ${WOBBLE_NODES - 1}.;
  vec2 place = projected.xy / projected.z + texture(shifts, (node + .5) / ${WOBBLE_NODES}.).xy;

  vec2 inSource = place + .5 - area.xy;
  vec2 mirrored = area.zw - abs(area.zw - abs(inSource));
  bool isBlack = hasBlackBorder && distance(mirrored, inSource) > .5;
  place = mirrored + area.xy - .5;

  // Bars are copied as they are.
  if (any(lessThan(inArea, vec2(0.))) || any(greaterThan(inArea, outputArea.zw))) {
    place = pixel + step(outputArea.zw, inArea) * (size - outputSize);
    isBlack = false;
  }
  colour = vec4(isBlack ? vec3(0.) : bicubic(place), 1.);
}`;

export class Warper {
  isSoftware; // Whether the browser draws without a graphics card.
  #gl;
  #plain;
  #warp;
  #still = null;

  constructor(canvas) {
    const gl = canvas.getContext("webgl2", { alpha: false, antialias: false, preserveDrawingBuffer: true });
    if (!gl) throw new Error("The preview needs WebGL 2. Turn on the browser's graphics acceleration, or use another.");
    this.#gl = gl;
    const renderer = gl.getExtension("WEBGL_debug_renderer_info")?.UNMASKED_RENDERER_WEBGL ?? gl.RENDERER;
    this.isSoftware = /swiftshader|llvmpipe|basic render/i.test(gl.getParameter(renderer));
    this.#plain = this.#link(PLAIN_SHADER);
    this.#warp = this.#link(WARP_SHADER);
    gl.pixelStorei(gl.UNPACK_COLORSPACE_CONVERSION_WEBGL, gl.NONE);
    gl.enable(gl.SCISSOR_TEST);
    for (const unit of [PICTURE, STILL, SHIFTS]) {
      gl.activeTexture(gl.TEXTURE0 + unit);
      gl.bindTexture(gl.TEXTURE_2D, gl.createTexture());
      gl.texParameteri(gl.TEXTURE_2D, gl.TEXTURE_MIN_FILTER, gl.LINEAR);
      gl.texParameteri(gl.TEXTURE_2D, gl.TEXTURE_WRAP_S, gl.CLAMP_TO_EDGE);
      gl.texParameteri(gl.TEXTURE_2D, gl.TEXTURE_WRAP_T, gl.CLAMP_TO_EDGE);
    }
  }

  setPicture(picture) {
    this.#upload(PICTURE, picture);
  }

  /** Clears the canvas, and gives it this size in pixels. */
  begin(width, height) {
    const gl = this.#gl;
    if (gl.canvas.width !== width || gl.canvas.height !== height) Object.assign(gl.canvas, { width, height });
    gl.scissor(0, 0, width, height);
    gl.clear(gl.COLOR_BUFFER_BIT);
  }

  // A pane's `rect` is its x, y, width and height, and its `span` the left and right of what is visible. All are
  // shares of the canvas.

  drawSource(pane) {
    this.#drawPlain(pane, PICTURE);
  }

  drawStill(pane, still) {
    if (still !== this.#still) this.#upload(STILL, still);
    this.#still = still;
    this.#drawPlain(pane, STILL);
  }

  drawWarped(pane, correction, size, { outputSize, border }) {
    const gl = this.#gl;
    const uniform = (name) => gl.getUniformLocation(this.#warp, name);
    const shown = outputArea(correction, size, outputSize);
    this.#uploadShifts(correction, size, shown);
    gl.useProgram(this.#warp);
    gl.uniform1i(uniform("picture"), PICTURE);
    gl.uniform1i(uniform("shifts"), SHIFTS);
    gl.uniformMatrix3fv(uniform("outputToSource"), true, correction.outputToSource);
    gl.uniform2fv(uniform("size"), size);
    gl.uniform2fv(uniform("outputSize"), outputSize);
    gl.uniform4fv(uniform("area"), correction.area);
    gl.uniform4fv(uniform("outputArea"), shown);
    gl.uniform1i(uniform("hasBlackBorder"), border === "black");
    this.#fill(pane);
  }

  #drawPlain(pane, unit) {
    const gl = this.#gl;
    gl.useProgram(this.#plain);
    gl.uniform1i(gl.getUniformLocation(this.#plain, "picture"), unit);
    this.#fill(pane);
  }

  #fill({ rect: [x, y, across, down], span: [left, right] }) {
    const gl = this.#gl;
    const { width, height } = gl.canvas;
    gl.viewport(...[x * width, (1 - y - down) * height, across * width, down * height].map(Math.round));
    gl.scissor(Math.round(left * width), 0, Math.ceil((right - left) * width), height);
    gl.drawArrays(gl.TRIANGLE_STRIP, 0, 4);
  }

  #upload(unit, picture) {
    const gl = this.#gl;
    gl.activeTexture(gl.TEXTURE0 + unit);
    gl.texImage2D(gl.TEXTURE_2D, 0, gl.RGBA, gl.RGBA, gl.UNSIGNED_BYTE, picture);
  }

  #uploadShifts({ outputToSource, wobble }, size, [x, y, width, height]) {
    const gl = this.#gl;
    const shifts = new Float32Array(2 * WOBBLE_NODES ** 2);
    for (let node = 0; wobble && node < WOBBLE_NODES ** 2; node++) {
      const across = (node % WOBBLE_NODES) / (WOBBLE_NODES - 1);
      const down = Math.floor(node / WOBBLE_NODES) / (WOBBLE_NODES - 1);
      const place = project(outputToSource, [x + across * (width - 1), y + down * (height - 1)]);
      shifts.set(wobbleAt(wobble, place, size), 2 * node);
    }
    gl.activeTexture(gl.TEXTURE0 + SHIFTS);
    gl.texImage2D(gl.TEXTURE_2D, 0, gl.RG16F, WOBBLE_NODES, WOBBLE_NODES, 0, gl.RG, gl.FLOAT, shifts);
  }

  #link(fragmentShader) {
    const gl = this.#gl;
    const program = gl.createProgram();
    for (const [type, text] of [
      [gl.VERTEX_SHADER, VERTEX_SHADER],
      [gl.FRAGMENT_SHADER, fragmentShader],
    ]) {
      const shader = gl.createShader(type);
      gl.shaderSource(shader, text);
      gl.compileShader(shader);
      gl.attachShader(program, shader);
    }
    gl.linkProgram(program);
    if (!gl.getProgramParameter(program, gl.LINK_STATUS)) {
      throw new Error(`WebGL refused the preview's shader. Try another browser. ${gl.getProgramInfoLog(program)}`);
    }
    return program;
  }
}
