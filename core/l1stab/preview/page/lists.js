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

/**
 * Gives a list a row for each of these contents, which `make` builds. A row whose content is the same stays in place.
 * If it were built again between a press and its release, the click would be lost.
 */
function showRows(list, contents, make) {
  const spare = new Set(list.children);
  const rows = contents.map((content) => {
    const key = JSON.stringify(content);
    const row = [...spare].find((row) => row.key === key) ?? Object.assign(make(content), { key });
    spare.delete(row);
    return row;
  });
  const focused = [...list.querySelectorAll("button")].indexOf(document.activeElement);
  for (const row of spare) row.remove();
  for (const [index, row] of rows.entries()) {
    if (list.children[index] !== row) list.insertBefore(row, list.children[index] ?? null);
  }
  if (!list.contains(document.activeElement)) list.querySelectorAll("button")[focused]?.focus();
}

/** `correcting` is the mark that the next drag corrects, or null. */
export function showMarks(marks, correcting, actions) {
  // A row does not show where its subject was lost, which comes later than the mark.
  const contents = marks.map((mark) => ({ ...mark, lost: null, isChosen: mark.id === correcting?.id }));
  showRows(byId("marks"), contents, (mark) => {
    const title = `${KIND_NAMES[mark.kind]}: ${placeOf(mark)}`;
    const frames = mark.range ?? mark.boxes.map(({ frame }) => frame);
    const link = button(title, visiting(frames, actions.visit), { title, className: "quiet repeats" });
    const item = element("li", { className: mark.kind }, link);
    if (mark.boxes.length && mark.kind !== "horizon") {
      const properties = { ariaPressed: String(mark.isChosen), ariaLabel: `Correct ${title}` };
      item.append(button("Correct", () => actions.correct(mark.isChosen ? null : mark), properties));
    }
    item.append(button("Remove", () => actions.remove(mark), { ariaLabel: `Remove ${title}` }));
    if (mark.boxes.length > 1) item.append(corrections(mark, actions));
    return item;
  });
}

/** `visit(frame, id)` is also given the id of the mark that a warning is about, if there is one. */
export function showWarnings(warnings, visit) {
  showRows(byId("warnings"), warnings, ({ text, ranges, mark }) => {
    const starts = ranges.map(([first]) => first);
    const onclick = visiting(starts, (frame) => visit(frame, mark));
    return element("li", {}, button(text, onclick, { className: "repeats", disabled: !starts.length }));
  });
}
