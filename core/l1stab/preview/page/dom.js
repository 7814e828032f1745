// Small helpers for the document. Text always goes in as text, never as markup.

export const byId = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

export const clamp = (value, low, high) => Math.max(low, Math.min(value, high));

const colours = new Map();

/** One of the style sheet's colours, by its name there. */
export function colour(name) {
  if (!colours.has(name)) colours.set(name, getComputedStyle(document.body).getPropertyValue(`--${name}`));
  return colours.get(name);
}

/** A canvas's 2D context, cleared, at the screen's resolution and with CSS pixels as its unit. */
export function clearedContext(canvas) {
  const [width, height] = [canvas.clientWidth, canvas.clientHeight].map((side) => Math.round(side * devicePixelRatio));
  if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
  const context = canvas.getContext("2d");
  context.reset();
  context.scale(devicePixelRatio, devicePixelRatio);
  context.font = "11px system-ui, sans-serif";
  return context;
}

/** Calls `start(point, event)` when a drag begins. That may return `{move, end}`, which get the later points. */
export function onDrag(target, start) {
  let drag = null;
  const pointOf = (event) => {
    const { left, top } = target.getBoundingClientRect();
    return [event.clientX - left, event.clientY - top];
  };
  target.addEventListener("pointerdown", (event) => {
    if (event.button !== 0) return;
    target.setPointerCapture(event.pointerId);
    drag = start(pointOf(event), event);
  });
  target.addEventListener("pointermove", (event) => drag?.move(pointOf(event)));
  for (const type of ["pointerup", "pointercancel"]) {
    target.addEventListener(type, (event) => {
      drag?.end?.(type === "pointerup" ? pointOf(event) : null);
      drag = null;
    });
  }
}

export function clockText(seconds, decimals) {
  const rounded = Number(Math.max(seconds, 0).toFixed(decimals));
  const rest = (rounded % 60).toFixed(decimals).padStart(decimals ? decimals + 3 : 2, "0");
  return `${Math.floor(rounded / 60)}:${rest}`;
}

/** Shows `{stage, done, total}` in an element that holds a label and a progress bar, or hides it for null. */
export function showProgress(holder, progress) {
  holder.hidden = !progress;
  if (!progress) return;
  const [label, bar] = holder.children;
  const share = progress.total && progress.done ? Math.min(progress.done / progress.total, 1) : null;
  label.textContent = share === null ? `${progress.stage}…` : `${progress.stage} ${Math.floor(share * 100)}%`;
  if (share === null) bar.removeAttribute("value");
  else bar.value = share;
}

/** Sets an element's text, unless it has that already. A selection in it then stays, and a screen reader is silent. */
export function setText(id, text) {
  if (byId(id).textContent !== text) byId(id).textContent = text;
}

/** Shows an error over the picture, or removes it for null. The report of an earlier render would contradict it. */
export function showError(message) {
  byId("error").hidden = !message;
  byId("error").firstElementChild.textContent = message ?? "";
  for (const report of document.querySelectorAll(".outcome")) report.hidden = Boolean(message);
}

/** Asks whether to replace a file. The promise is for true or false, or for null if the user backs out. */
export function askToReplace(question, keeping = "Keep it") {
  const dialog = byId("replace");
  setText("replace-question", question);
  setText("replace-no", keeping);
  dialog.showModal();
  return new Promise((resolve) => {
    const answer = (choice) => () => {
      resolve(choice);
      dialog.close();
    };
    byId("replace-yes").onclick = answer(true);
    byId("replace-no").onclick = answer(false);
    dialog.oncancel = answer(null);
  });
}
