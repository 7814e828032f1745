// What a drag on the picture does: it makes a mark with the chosen tool, corrects one, or moves the window.

import { byId, clamp, setText } from "./dom.js";
import { showMarks } from "./lists.js";
import { KIND_NAMES } from "./viewer.js";

const HINTS = {
  anchor: "Drag a box on what should stand still",
  keep: "Drag a box on what must stay in view",
  follow: "Drag a box on what to draw to the centre",
  ignore: "Drag a box on what must not steer",
  horizon: "Drag along a line that should be level",
  offset: "Drag the result's picture, or the window on the source, to where it should rest",
};
const MOST_OFFSET_SHARE = 5; // The setting allows no more.
const OFFSET_DECIMALS = 2; // A hundredth of the window is finer than anyone frames by eye.
const STRAY_DRAG_SHARE = 0.15; // A drag that goes less than this share as far along one axis is meant for the other.

const overlap = (a, b) => [0, 1].every((axis) => a[axis] < b[axis] + b[axis + 2] && b[axis] < a[axis] + a[axis + 2]);

export class Marking {
  #marks = [];
  #frame = 0;
  #chosen = null; // The id of the mark that the user has asked to correct.
  #wantsNew = false; // Whether the user has declined to correct a mark that was lost.
  #offset = null; // The setting that is in force.
  #edit;
  #actions;

  constructor(edit, visit) {
    this.#edit = edit;
    const remove = ({ id }, frame) => edit({ remove: id, frame });
    this.#actions = { visit, remove, correct: (mark) => this.correct(mark?.id) };
    byId("tools").onchange = () => this.correct(null);
  }

  get tool() {
    return document.querySelector("[name=tool]:checked").value;
  }

  /** The kind of mark that a drag would give now. */
  get kind() {
    return this.#target()?.kind ?? this.tool;
  }

  correct(id) {
    [this.#chosen, this.#wantsNew] = [id, false];
    this.show(this.#marks, this.#frame);
  }

  decline() {
    [this.#chosen, this.#wantsNew] = [null, true];
    this.show(this.#marks, this.#frame);
  }

  /** The mark that a box corrects. The warning for a lost one asks for another box, so that is what a box then is. */
  #target(isOnTrack = () => false) {
    const chosen = this.#marks.find(({ id }) => id === this.#chosen);
    if (chosen || this.#wantsNew || this.tool === "offset") return chosen;
    const lost = this.#marks.filter((mark) => mark.lost.length && mark.boxes.length);
    const here = lost.filter((mark) => mark.lost.some(([first, last]) => first <= this.#frame && this.#frame <= last));
    const fitsTool = ({ kind }) => kind === this.tool;
    // Keep is the tool that is chosen at first. There may be many subjects to keep, and only one of the other kinds.
    const elsewhere = lost.filter((mark) => mark.kind !== "keep" || isOnTrack(mark));
    return here.find(fitsTool) ?? elsewhere.find(fitsTool) ?? (this.tool === "keep" ? here[0] : undefined);
  }

  /** `tracked` has the boxes of each mark on the frame that was dragged on, by the mark's id. */
  finish(mark, tracked = {}) {
    if (mark.kind === "offset") return this.#moveWindow(mark.shift);
    const target = this.#target(({ id }) => tracked[id]?.some((box) => overlap(box, mark.box)));
    this.#edit(target ? { correct: target.id, add: mark } : { add: mark });
    this.correct(null);
  }

  /** Adds a shift, in shares of the window, to the offset. */
  #moveWindow(shift) {
    const least = STRAY_DRAG_SHARE * Math.max(...shift.map(Math.abs));
    const offset = shift.map((share, axis) => {
      const sum = (this.#offset?.[axis] ?? 0) + (Math.abs(share) < least ? 0 : share);
      return Number(clamp(sum, -MOST_OFFSET_SHARE, MOST_OFFSET_SHARE).toFixed(OFFSET_DECIMALS));
    });
    this.#edit({ settings: { offset: offset.join(",") } });
  }

  showOffset(offset) {
    this.#offset = offset;
  }

  show(marks, frame) {
    [this.#marks, this.#frame] = [marks, frame];
    const target = this.#target();
    setText("hint", target ? `Drag a box to correct ${KIND_NAMES[target.kind]}, or press Esc` : HINTS[this.tool]);
    showMarks(marks, marks.find(({ id }) => id === this.#chosen) ?? null, this.#actions);
  }
}
