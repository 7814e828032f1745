// The lists of marks and of warnings.

import { byId, element } from "./dom.js";
import { KIND_NAMES } from "./viewer.js";

function button(text, onclick, properties = {}) {
  return element("button", { type: "button", className: "quiet", onclick, ...properties }, text);
}

function placeOf({ name, boxes, region, range }) {
  if (name) return name;
  if (region) return `${region[2]}×${region[3]} at ${region[0]}, ${region[1]}`;
  if (range) return `frames ${range.join("–")}`;
  return `frame${boxes.length > 1 ? "s" : ""} ${boxes.map(({ frame }) => frame).join(", ")}`;
}

/** A function that goes to the next of these frames each time that it is called. */
function visiting(frames, seek) {
  let visits = 0;
  return () => frames.length && seek(frames[visits++ % frames.length]);
}

let shownMarks = "";

/** `correcting` is the mark that the next drag corrects, or null. */
export function showMarks(marks, correcting, { seek, correct, remove }) {
  const content = JSON.stringify([marks, correcting?.id]);
  if (content === shownMarks) return;
  shownMarks = content;
  const items = marks.map((mark) => {
    const title = `${KIND_NAMES[mark.kind]}: ${placeOf(mark)}`;
    const frames = mark.range ?? mark.boxes.map(({ frame }) => frame);
    const item = element("li", { className: mark.kind }, button(title, visiting(frames, seek), { title }));
    if (mark.boxes.length && mark.kind !== "horizon") {
      const isChosen = mark.id === correcting?.id;
      const properties = { ariaPressed: String(isChosen), ariaLabel: `Correct ${title}` };
      item.append(button("Correct", () => correct(isChosen ? null : mark), properties));
    }
    item.append(button("Remove", () => remove(mark), { ariaLabel: `Remove ${title}` }));
    return item;
  });
  const list = byId("marks");
  const focused = [...list.querySelectorAll("button")].indexOf(document.activeElement);
  list.replaceChildren(...items);
  list.querySelectorAll("button")[focused]?.focus();
}

export function showWarnings(warnings, seek) {
  byId("warnings-section").hidden = !warnings.length;
  const items = warnings.map(({ text, ranges }) => {
    const starts = ranges.map(([first]) => first);
    return element("li", {}, button(text, visiting(starts, seek), { className: "", disabled: !starts.length }));
  });
  byId("warnings").replaceChildren(...items);
}
