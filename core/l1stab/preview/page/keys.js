// The keyboard and double clicks, for the whole page.

// A control that was reached with Tab keeps its own keys. One that was clicked leaves them to the player.
let usesTab = false;

const TEXT_BOX = "input[type=text]";

/** Whether the control that has the focus needs this key for itself. */
function isOwnKey({ target, key, ctrlKey, metaKey }) {
  if (target.matches("dialog, dialog *")) return true;
  // A setting holds no spaces, and a box that has nothing typed in it has nothing to undo.
  if (target.matches(`.settings ${TEXT_BOX}`)) return ctrlKey || metaKey ? "isEdited" in target.dataset : key !== " ";
  if (target.matches(TEXT_BOX)) return true;
  if (ctrlKey || metaKey || !usesTab) return false;
  return target.matches(key === " " ? "button, summary, select, [type=checkbox]" : "input, select, textarea");
}

/** `actions` has a function for each key's name, which begins with "Ctrl+" if that or Command is held. */
export function bindKeys(actions) {
  addEventListener("pointerdown", () => {
    usesTab = false;
  });
  addEventListener("keydown", (event) => {
    usesTab ||= event.key === "Tab";
    if (event.key === "Enter" && event.target.matches(TEXT_BOX)) return event.target.blur();
    const action = actions[event.ctrlKey || event.metaKey ? `Ctrl+${event.key.toLowerCase()}` : event.key];
    if (!action || event.altKey || isOwnKey(event)) return;
    event.preventDefault();
    if (!usesTab || event.target.matches(TEXT_BOX)) event.target.blur();
    action(event);
  });
}

/** A button's first click often puts another in its place, so only one that is marked as `repeats` takes a second. */
export function ignoreDoubleClicks() {
  const stop = (event) => {
    if (event.detail > 1 && event.target.matches("button:not(.repeats)")) event.stopImmediatePropagation();
  };
  addEventListener("click", stop, { capture: true });
}
