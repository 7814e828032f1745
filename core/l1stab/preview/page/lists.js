// The lists of marks and of warnings.

import { byId, element } from "./dom.js";
import { KIND_NAMES } from "./viewer.js";

function button(text, onclick, properties = {}) {
  return element("button", { type: "button", className: "quiet", onclick, ...properties }, text);
}

function placeOf({ name, boxes, region, range }) {
  if (name) return name;
  if (region)
    return `${Math.round(region[2])}×${Math.round(region[3])} at ${region.slice(0, 2).map(Math.round).join(", ")}`;
  if (range) return `frames ${range.join("–")}`;
  return `frame${boxes.length > 1 ? "s" : ""} ${boxes.map(({ frame }) => frame).join(", ")}`;
}

/** A function that goes to the next of these frames each time that it is called. */
function visiting(frames, visit) {
  let visits = 0;
  return () => frames.length && visit(frames[visits++ % frames.length]);
}

/** A row with each of a mark's boxes, to go to it or to remove it alone. */
function corrections(mark, { visit, remove }) {
  const chips = mark.boxes.map(({ frame }) => {
    const ariaLabel = `Delete the box on frame ${frame}`;
    const cross = button("×", () => remove(mark, frame), { ariaLabel, title: ariaLabel });
    return element(
      "span",
      {},
      button(frame, () => visit(frame), { ariaLabel: `Go to frame ${frame}` }),
      cross,
    );
  });
  return element("div", { className: "corrections" }, ...chips);
}

let shownMarks = "";

/** `correcting` is the mark that the next drag corrects, or null. */
export function showMarks(marks, correcting, actions) {
  const content = JSON.stringify([marks, correcting?.id]);
  if (content === shownMarks) return;
  shownMarks = content;
  const items = marks.map((mark) => {
    const title = `${KIND_NAMES[mark.kind]}: ${placeOf(mark)}`;
    const frames = mark.range ?? mark.boxes.map(({ frame }) => frame);
    const link = button(title, visiting(frames, actions.visit), { title, className: "quiet repeats" });
    const item = element("li", { className: mark.kind }, link);
    if (mark.boxes.length && mark.kind !== "horizon") {
      const isChosen = mark.id === correcting?.id;
      const properties = { ariaPressed: String(isChosen), ariaLabel: `Correct ${title}` };
      item.append(button("Correct", () => actions.correct(isChosen ? null : mark), properties));
    }
    item.append(button("Remove", () => actions.remove(mark), { ariaLabel: `Remove ${title}` }));
    if (mark.boxes.length > 1) item.append(corrections(mark, actions));
    return item;
  });
  const list = byId("marks");
  const focused = [...list.querySelectorAll("button")].indexOf(document.activeElement);
  list.replaceChildren(...items);
  list.querySelectorAll("button")[focused]?.focus();
}

/** `visit(frame, id)` is also given the id of the mark that a warning is about, if there is one. */
export function showWarnings(warnings, visit) {
  const items = warnings.map(({ text, ranges, mark }) => {
    const starts = ranges.map(([first]) => first);
    const onclick = visiting(starts, (frame) => visit(frame, mark));
    return element("li", {}, button(text, onclick, { className: "repeats", disabled: !starts.length }));
  });
  byId("warnings").replaceChildren(...items);
}
