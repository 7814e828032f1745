// The timeline: shake, zoom, cuts, warnings and locked ranges along the clip's frames.

import { clamp, clearedContext, clockText, colour, onDrag } from "./dom.js";

// Each lane has its top and its bottom in CSS pixels.
const LANES = { solved: [0, 3], ruler: [0, 18], shake: [22, 76], zoom: [80, 104], lock: [108, 126] };
const LEFT_PX = 92; // The lanes' names take this much.
const RIGHT_PX = 10;
const LEAST_TICK_PX = 70; // Times on the ruler are at least this far apart.
const TICK_SECONDS = [0.2, 0.5, 1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 1800, 3600];
const STALE_ALPHA = 0.4; // The curves of an earlier plan are this faint.
const FULL_SHAKE_QUANTILE = 0.98; // The scale fits this share of the frames, so that one jolt does not flatten the rest.

export class Timeline {
  #canvas;
  #drawn = null; // The pixels without the playhead, and a key for what they show.
  #clip;
  #scene = null;
  #dragged = null; // The range that is being dragged, as two frames.

  constructor(canvas, clip, onSeek, onLock) {
    this.#canvas = canvas;
    this.#clip = clip;
    onDrag(canvas, (from, event) => {
      if (!this.#scene) return null;
      const first = this.#frameAt(from[0]);
      const isLocking = event.shiftKey || from[1] >= LANES.lock[0];
      const move = ([x]) => {
        if (isLocking) this.#dragged = [first, this.#frameAt(x)].sort((a, b) => a - b);
        onSeek(this.#frameAt(x));
      };
      const end = (to) => {
        const range = this.#dragged;
        this.#dragged = null;
        if (to && range && range[0] < range[1]) onLock(range);
        this.draw(this.#scene);
      };
      move(from);
      return { move, end };
    });
  }

  get #width() {
    return this.#canvas.clientWidth - LEFT_PX - RIGHT_PX;
  }

  #frameAt(x) {
    return Math.round(clamp((x - LEFT_PX) / this.#width, 0, 1) * (this.#scene.frames - 1));
  }

  #x(frame) {
    return LEFT_PX + (frame / Math.max(this.#scene.frames - 1, 1)) * this.#width;
  }

  /** `frames` is the clip's length, of which `playable` frames are in the proxy. `draft` is a range of frames. */
  draw(scene) {
    this.#scene = scene;
    const { frame, frames, playable, plan, draft, isFinal, marks } = scene;
    const context = clearedContext(this.#canvas);
    const { width, height } = this.#canvas;
    // The curves are slow to draw, and only the playhead moves from frame to frame.
    const key = JSON.stringify([frames, playable, plan?.version, draft, isFinal, marks, this.#dragged, width, height]);
    if (key === this.#drawn?.key) {
      context.putImageData(this.#drawn.pixels, 0, 0);
    } else {
      this.#drawLanes(context);
      this.#drawn = { key, pixels: context.getImageData(0, 0, Math.max(width, 1), Math.max(height, 1)) };
    }
    context.fillStyle = colour("accent");
    context.fillRect(this.#x(frame), 0, 1.5, this.#canvas.clientHeight);
    Object.assign(this.#canvas, { ariaValueNow: frame, ariaValueMax: frames - 1, ariaValueText: `Frame ${frame}` });
  }

  #drawLanes(context) {
    const { frames, playable, plan, draft, isFinal, marks } = this.#scene;
    const band = ([first, last], [top, bottom], name, alpha) => {
      Object.assign(context, { fillStyle: colour(name), globalAlpha: alpha });
      context.fillRect(this.#x(first), top, Math.max(this.#x(last) - this.#x(first), 1.5), bottom - top);
      context.globalAlpha = 1;
    };
    for (const lane of [LANES.shake, LANES.zoom, LANES.lock])
      band([0, Math.max(playable - 1, 0)], lane, "control", 0.7);
    this.#drawRuler(context);
    write(context, isFinal ? "Final" : draft ? "Draft" : "Not solved", 8, 14, isFinal ? "keep" : "warning");
    if (isFinal || draft) band(isFinal ? [0, frames - 1] : draft, LANES.solved, isFinal ? "keep" : "warning", 1);
    for (const range of plan?.warnings.flatMap(({ ranges }) => ranges) ?? []) {
      band(range, LANES.shake, "warning", 0.1);
      band(range, [LANES.shake[0], LANES.shake[0] + 3], "warning", 1);
    }
    context.globalAlpha = isFinal ? 1 : STALE_ALPHA;
    this.#drawCurves(context);
    context.globalAlpha = 1;
    for (const cut of plan?.cuts ?? []) band([cut, cut], [LANES.shake[0], LANES.zoom[1]], "text", 0.8);
    const locks = [...marks.map(({ range }) => range), this.#dragged].filter(Boolean);
    for (const range of locks) band(range, LANES.lock, "lock-range", 0.6);
    if (!locks.length) write(context, "Drag here to hold the camera still", LEFT_PX + 6, LANES.lock[1] - 5, "faint");
    for (const { kind, boxes } of marks) {
      for (const timed of boxes) write(context, "◆", this.#x(timed.frame) - 4, LANES.shake[0] + 12, kind);
    }
  }

  #drawRuler(context) {
    const { frames, times } = this.#scene;
    const { rate, start } = this.#clip;
    const interval =
      TICK_SECONDS.find((seconds) => ((seconds * rate) / frames) * this.#width >= LEAST_TICK_PX) ?? Infinity;
    let due = Math.ceil(start / interval - 1e-6) * interval;
    for (let frame = 0; frame < frames; frame++) {
      const seconds = start + (times[frame] ?? frame / rate) + 1e-3;
      if (seconds < due) continue;
      const text = clockText(seconds, interval < 1 ? 1 : 0);
      const x = this.#x(frame);
      if (x + 4 + context.measureText(text).width < this.#canvas.clientWidth) write(context, text, x + 4, 14, "faint");
      context.fillRect(x, 6, 1, LANES.ruler[1] - 6);
      due = (Math.floor(seconds / interval) + 1) * interval;
    }
  }

  #drawCurves(context) {
    const curves = this.#scene.plan?.curves;
    write(context, "Shake before", 8, LANES.shake[0] + 22, "faint");
    write(context, "Shake after", 8, LANES.shake[0] + 38, "accent");
    write(context, "Lock", 8, LANES.lock[1] - 5, "lock-range");
    const mostZoom = Math.max(1, ...(curves?.zoom ?? []));
    write(context, curves ? `Zoom ${mostZoom.toFixed(2)}×` : "Zoom", 8, LANES.zoom[1] - 8, "anchor");
    if (!curves) return;
    const sorted = [...curves.before, ...curves.after].filter((value) => value !== null).sort((a, b) => a - b);
    const fullShake = sorted[Math.floor(sorted.length * FULL_SHAKE_QUANTILE)] || 1;
    this.#drawCurve(context, curves.before, [0, fullShake], LANES.shake, "faint");
    this.#drawCurve(context, curves.after, [0, fullShake], LANES.shake, "accent");
    this.#drawCurve(context, curves.zoom, [1, Math.max(mostZoom, 1.01)], LANES.zoom, "anchor");
  }

  /** Draws evenly spaced values, with a gap wherever one is null. */
  #drawCurve(context, values, [low, high], [top, bottom], name) {
    context.beginPath();
    values.forEach((value, index) => {
      if (value === null) return;
      const x = LEFT_PX + (index / Math.max(values.length - 1, 1)) * this.#width;
      const y = bottom - 1 - clamp((value - low) / (high - low), 0, 1) * (bottom - top - 4);
      if (values[index - 1] === null) context.moveTo(x, y);
      else context.lineTo(x, y);
    });
    Object.assign(context, { strokeStyle: colour(name), lineWidth: 1.2, lineJoin: "round" }).stroke();
  }
}

function write(context, text, x, y, colourName) {
  context.fillStyle = colour(colourName);
  context.fillText(text, x, y);
}
