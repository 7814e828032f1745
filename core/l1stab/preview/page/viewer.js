// The picture: its layout in each view, what is drawn over it, and dragging on it.

import { byId, clamp, clearedContext, colour, onDrag } from "./dom.js";
import { boxOutline, outputArea, toOutput, toSource } from "./geometry.js";
import { Warper } from "./warp.js";

const GAP_SHARE = 0.01; // Two pictures side by side are this share of the source's width apart.
const LEAST_DRAG_PX = 6; // A shorter drag is taken for a click.
const GRIP_PX = 8; // A drag that begins this near to the line of Split moves that line.
const SOFTWARE_PIXELS = 480 * 270; // Without a graphics card, a larger picture plays too jerkily to judge its shake.
const WINDOW_STEPS = 8; // The wobble bends the crop window, so each side is drawn in this many steps.

export const KIND_NAMES = {
  anchor: "Anchor",
  keep: "Keep",
  follow: "Follow",
  ignore: "Ignore",
  horizon: "Horizon",
  "lock-range": "Lock",
};

/** The size of the whole view in source pixels, and its panes as `Warper` takes them. */
function layOut(view, size, outputSize, split) {
  const pane = (isResult, rect, span = [rect[0], rect[0] + rect[2]]) => ({ isResult, rect, span });
  const whole = [0, 0, 1, 1];
  if (view === "source") return { extent: size, panes: [pane(false, whole)] };
  if (view === "result") return { extent: outputSize, panes: [pane(true, whole)] };
  const width = view === "split" ? size[0] : size[0] * (1 + GAP_SHARE) + outputSize[0];
  const [across, down] = [outputSize[0] / width, outputSize[1] / size[1]];
  const result = (left) => [left, (1 - down) / 2, across, down];
  const panes =
    view === "split"
      ? [pane(false, whole, [0, split]), pane(true, result((1 - across) / 2), [split, 1])]
      : [pane(false, [0, 0, size[0] / width, 1]), pane(true, result(1 - across))];
  return { extent: [width, size[1]], panes };
}

export class Viewer {
  #clip;
  #warper = new Warper(byId("picture"));
  #overlay = byId("overlay");
  #scene = null; // What was last drawn: the argument of `draw`, and its panes.
  #drag = null;

  /** `startMark()` gives the kind of mark when a drag begins. `onMark(mark, boxes)` gets it with those tracked. */
  constructor(clip, startMark, onMark, onSplit) {
    this.#clip = clip;
    this.#overlay.onpointermove = ({ offsetX }) =>
      this.#overlay.classList.toggle("splitting", this.#isAtSplit(offsetX));
    onDrag(this.#overlay, (from) => {
      if (this.#isAtSplit(from[0])) return { move: ([x]) => onSplit(x / this.#overlay.clientWidth) };
      const share = from[0] / this.#overlay.clientWidth;
      const pane = this.#scene?.panes.find(({ span }) => span[0] <= share && share <= span[1]);
      if (!pane) return null;
      const kind = startMark();
      if (kind === "offset" && !this.#scene.correction) return null; // There is no window to move yet.
      this.#drag = { kind, pane, from, to: from };
      const move = (to) => {
        this.#drag.to = to;
        this.#drawOverlay();
      };
      const end = (to) => {
        const mark = to && this.#markOf(pane, kind, from, to);
        this.#drag = null;
        this.#drawOverlay();
        if (mark) onMark(mark, this.#scene.correction?.boxes);
      };
      return { move, end };
    });
  }

  #isAtSplit(x) {
    const { plan, view, split } = this.#scene ?? {};
    return Boolean(plan) && view === "split" && Math.abs(x - split * this.#overlay.clientWidth) <= GRIP_PX;
  }

  get isDrawnInSoftware() {
    return this.#warper.isSoftware;
  }

  setPicture(picture) {
    this.#warper.setPicture(picture);
  }

  /** Draws the last picture. Without a `plan`, every view shows the source. */
  draw(scene) {
    const { view, split, plan, correction, still, proxySize, isPlaying } = scene;
    const { size } = this.#clip;
    const { extent, panes } = layOut(plan ? view : "source", size, plan?.outputSize, split);
    const scales = still ? [still.width / plan.outputSize[0], still.height / plan.outputSize[1]] : null;
    this.#fitScreen(extent);
    const pixels = extent.map((side, axis) => side * (scales?.[axis] ?? proxySize[axis] / size[axis]));
    const mostPixels = isPlaying && this.isDrawnInSoftware ? SOFTWARE_PIXELS : Infinity;
    const reduction = Math.min(Math.sqrt(mostPixels / (pixels[0] * pixels[1])), 1);
    this.#warper.begin(...pixels.map((side) => Math.round(side * reduction)));
    for (const pane of panes) {
      if (!pane.isResult) this.#warper.drawSource(pane);
      else if (still) this.#warper.drawStill(pane, still);
      else this.#warper.drawWarped(pane, correction, size, plan);
    }
    this.#scene = { ...scene, panes };
    this.#drawOverlay();
  }

  #fitScreen([width, height]) {
    const stage = byId("stage");
    const shape = (width * this.#clip.pixelAspect) / height;
    const shownHeight = Math.min(stage.clientHeight, stage.clientWidth / shape);
    Object.assign(byId("screen").style, { width: `${shownHeight * shape}px`, height: `${shownHeight}px` });
  }

  /** A pane's corner on the overlay, and the overlay's pixels for each of the pane's own. */
  #placement({ isResult, rect }) {
    const own = isResult ? this.#scene.plan.outputSize : this.#clip.size;
    const overlay = [this.#overlay.clientWidth, this.#overlay.clientHeight];
    return {
      corner: overlay.map((side, axis) => rect[axis] * side),
      scale: overlay.map((side, axis) => (rect[axis + 2] * side) / own[axis]),
      own,
    };
  }

  /** The function from a pixel of the source to its place in a pane, on the overlay. */
  #sourceToOverlay(pane) {
    const { corner, scale } = this.#placement(pane);
    return (point) => {
      const pixel = pane.isResult ? toOutput(this.#scene.correction, point, this.#clip.size) : point;
      return pixel.map((value, axis) => corner[axis] + (value + 0.5) * scale[axis]);
    };
  }

  #overlayToSource(pane, point) {
    const { corner, scale, own } = this.#placement(pane);
    const pixel = point.map((value, axis) => clamp((value - corner[axis]) / scale[axis], 0, own[axis]) - 0.5);
    return pane.isResult ? toSource(this.#scene.correction, pixel, this.#clip.size) : pixel;
  }

  /** The mark that a drag makes, in the source's pixels, or null if the drag is too short. */
  #markOf(pane, kind, from, to) {
    const { frame } = this.#scene;
    const lengths = [0, 1].map((axis) => Math.abs(to[axis] - from[axis]));
    if (kind === "offset") {
      return Math.max(...lengths) < LEAST_DRAG_PX ? null : { kind, shift: this.#windowShift(pane, from, to) };
    }
    if (kind === "horizon") {
      const ends = [from, to].flatMap((point) => this.#overlayToSource(pane, point));
      const box = ends.map((value) => Number(value.toFixed(1)));
      return Math.max(...lengths) < LEAST_DRAG_PX ? null : { kind, frame, box };
    }
    if (Math.min(...lengths) < LEAST_DRAG_PX) return null;
    const corners = [from, [from[0], to[1]], to, [to[0], from[1]]].map((point) => this.#overlayToSource(pane, point));
    const [[left, right], [top, bottom]] = this.#clip.size.map((side, axis) => {
      const edges = corners.map((corner) => clamp(Math.round(corner[axis] + 0.5), 0, side));
      return [Math.min(...edges), Math.max(...edges)];
    });
    return { kind, frame, box: [left, top, right - left, bottom - top] };
  }

  /** The outline of the crop window in a pane, on the overlay. */
  #windowIn(pane) {
    const { correction, plan } = this.#scene;
    const { size } = this.#clip;
    const place = this.#sourceToOverlay(pane);
    const edge = boxOutline(outputArea(correction, size, plan.outputSize), WINDOW_STEPS);
    return edge.map((point) => place(toSource(correction, point, size)));
  }

  /** How far a drag moves the window, in shares of itself. On the result it drags the picture, which is the reverse. */
  #windowShift(pane, from, to) {
    const outline = this.#windowIn(pane);
    const [topLeft, bottomRight] = [outline[0], outline[2 * WINDOW_STEPS]];
    const sign = pane.isResult ? -1 : 1;
    return [0, 1].map((axis) => (sign * (to[axis] - from[axis])) / (bottomRight[axis] - topLeft[axis]));
  }

  #drawOverlay() {
    const context = clearedContext(this.#overlay);
    const { clientWidth: width, clientHeight: height } = this.#overlay;
    const { view, panes, plan, split } = this.#scene;
    for (const pane of panes) {
      const [left, right] = pane.span.map((share) => share * width);
      context.save();
      context.beginPath();
      context.rect(left, 0, right - left, height);
      context.clip();
      const place = this.#sourceToOverlay(pane);
      if (plan && view === "source") this.#drawSteering(context, pane, place);
      this.#drawMarks(context, place);
      if (panes.length > 1 || !plan) drawLabel(context, pane.isResult ? "Result" : "Source", left + 8, 8, "text");
      context.restore();
    }
    if (plan && view === "split")
      stroke(
        context,
        [
          [split * width, 0],
          [split * width, height],
        ],
        "text",
      );
    if (this.#drag) {
      const { kind, pane, from, to } = this.#drag;
      const dragged = (point) => point.map((value, axis) => value + to[axis] - from[axis]);
      if (kind === "offset") stroke(context, this.#windowIn(pane).map(dragged), kind);
      else stroke(context, kind === "horizon" ? [from, to] : [from, [from[0], to[1]], to, [to[0], from[1]]], kind);
    }
  }

  /** Draws the crop window, and the features that the analysis used and rejected. */
  #drawSteering(context, pane, place) {
    const { correction } = this.#scene;
    const cropWindow = this.#windowIn(pane);
    const outside = pathThrough(cropWindow);
    outside.rect(0, 0, this.#overlay.clientWidth, this.#overlay.clientHeight);
    context.fillStyle = "#0008";
    context.fill(outside, "evenodd");
    stroke(context, cropWindow, "text");
    for (const [features, name] of [
      [correction.used, "keep"],
      [correction.rejected, "ignore"],
    ]) {
      context.fillStyle = colour(name);
      for (const [x, y] of features.map(place)) context.fillRect(x - 2, y - 2, 4, 4);
    }
  }

  #drawMarks(context, place) {
    const { marks, frame, correction } = this.#scene;
    for (const { id, kind, boxes, region } of marks) {
      const drawnHere = boxes.filter((timed) => timed.frame === frame).map(({ box }) => box);
      const shown = region ? [region] : drawnHere.length ? drawnHere : (correction?.boxes[id] ?? []);
      for (const box of shown.filter((numbers) => numbers.some(Boolean))) {
        const points = (kind === "horizon" ? [box.slice(0, 2), box.slice(2)] : boxOutline(box)).map(place);
        stroke(context, points, kind);
        drawLabel(context, KIND_NAMES[kind], points[0][0], Math.max(points[0][1] - 20, 0), kind);
      }
    }
  }
}

function pathThrough(points) {
  const path = new Path2D();
  for (const point of points) path.lineTo(...point);
  path.closePath();
  return path;
}

/** Draws a closed line with a dark edge, so that it shows on any picture. */
function stroke(context, points, colourName) {
  const path = pathThrough(points);
  Object.assign(context, { strokeStyle: "#0009", lineWidth: 3.5, lineJoin: "round" }).stroke(path);
  Object.assign(context, { strokeStyle: colour(colourName), lineWidth: 1.5 }).stroke(path);
}

function drawLabel(context, text, x, y, colourName) {
  context.fillStyle = "#000b";
  context.fillRect(x, y, context.measureText(text).width + 10, 17);
  context.fillStyle = colour(colourName);
  context.fillText(text, x + 5, y + 12.5);
}
