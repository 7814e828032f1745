// Rendering, and the command that gives the same result.

import { askToReplace, byId, setText, showError, showProgress } from "./dom.js";
import { post, settled } from "./server.js";

const COPIED_MS = 1500; // The button confirms a copy for this long.

export class OutputPanel {
  #state = null;

  constructor(shell) {
    this.shell = shell;
    byId("shell").onchange = (event) => {
      this.shell = event.target.value;
      this.show(this.#state);
    };
    byId("output").onchange = (event) => post("edit", { output: event.target.value });
    byId("render").onclick = () => this.#render();
    byId("cancel").onclick = () => post("cancel");
    byId("copy").onclick = async ({ target }) => {
      await navigator.clipboard.writeText(byId("command").value);
      target.textContent = "Copied";
      setTimeout(() => target.replaceChildren("Copy command"), COPIED_MS);
    };
  }

  show(state) {
    const { output, commands, render } = state;
    if (!this.#state) byId("shell").append(...Object.keys(commands).map((name) => new Option(name)));
    // A state that arrives late must not replace the name that the user is typing.
    if (output !== this.#state?.output && document.activeElement !== byId("output")) {
      byId("output").value = output;
      byId("output").scrollLeft = byId("output").scrollWidth; // A long path then shows its file's name.
    }
    this.#state = state;
    byId("shell").value = this.shell;
    if (byId("command").value !== commands[this.shell]) byId("command").value = commands[this.shell];
    showRender(render, "render", "cancel", "rendering", "rendered");
  }

  async #render() {
    if (!(await settled())) return;
    showError(null);
    const output = byId("output").value;
    const { exists } = await post("render", { output });
    if (exists && (await askToReplace(`${output} exists. Replace it?`)))
      await post("render", { output, overwrite: true });
  }
}

/** Shows a render, or null, in the elements with these ids. */
export function showRender(render, start, cancel, progress, report) {
  const isRunning = Boolean(render?.progress);
  byId(start).hidden = isRunning;
  byId(cancel).hidden = !isRunning;
  showProgress(byId(progress), render?.progress);
  setText(report, render && !isRunning ? outcomeOf(render) : "");
  byId(report).classList.toggle("failed", Boolean(render?.error));
}

function outcomeOf({ error, outcome, warnings }) {
  return error ?? (outcome ? [outcome, ...warnings].join("\n") : "Cancelled. Nothing unfinished was kept.");
}
