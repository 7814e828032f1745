// What a drag on the picture does: it makes a mark with the chosen tool, or corrects one.

import { byId, setText } from "./dom.js";
import { showMarks } from "./lists.js";
import { KIND_NAMES } from "./viewer.js";

const HINTS = {
  anchor: "Drag a box on what should stand still",
  keep: "Drag a box on what must stay in view",
  follow: "Drag a box on what to draw to the centre",
  ignore: "Drag a box on what must not steer",
  horizon: "Drag along a line that should be level",
};

const overlap = (a, b) => [0, 1].every((axis) => a[axis] < b[axis] + b[axis + 2] && b[axis] < a[axis] + a[axis + 2]);

export class Marking {
  #marks = [];
  #frame = 0;
  #chosen = null; // The id of the mark that the user has asked to correct.
  #wantsNew = false; // Whether the user has declined to correct a mark that was lost.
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
    if (chosen || this.#wantsNew) return chosen;
    const lost = this.#marks.filter((mark) => mark.lost.length && mark.boxes.length);
    const here = lost.filter((mark) => mark.lost.some(([first, last]) => first <= this.#frame && this.#frame <= last));
    const fitsTool = ({ kind }) => kind === this.tool;
    // Keep is the tool that is chosen at first. There may be many subjects to keep, and only one of the other kinds.
    const elsewhere = lost.filter((mark) => mark.kind !== "keep" || isOnTrack(mark));
    return here.find(fitsTool) ?? elsewhere.find(fitsTool) ?? (this.tool === "keep" ? here[0] : undefined);
  }

  /** `tracked` has the boxes of each mark on the frame that was dragged on, by the mark's id. */
  finish(mark, tracked = {}) {
    const target = this.#target(({ id }) => tracked[id]?.some((box) => overlap(box, mark.box)));
    this.#edit(target ? { correct: target.id, add: mark } : { add: mark });
    this.correct(null);
  }

  show(marks, frame) {
    [this.#marks, this.#frame] = [marks, frame];
    const target = this.#target();
    setText("hint", target ? `Drag a box to correct ${KIND_NAMES[target.kind]}, or press Esc` : HINTS[this.tool]);
    showMarks(marks, marks.find(({ id }) => id === this.#chosen) ?? null, this.#actions);
  }
}
