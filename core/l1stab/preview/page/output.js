// Rendering, and the command that gives the same result.

import { byId, showError, showProgress } from "./dom.js";
import { post } from "./server.js";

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
    byId("render").onclick = () => this.#render(false);
    byId("cancel").onclick = () => post("cancel");
    byId("replace-no").onclick = () => byId("replace").close();
    byId("replace-yes").onclick = () => {
      byId("replace").close();
      return this.#render(true);
    };
    byId("copy").onclick = async ({ target }) => {
      await navigator.clipboard.writeText(byId("command").value);
      target.textContent = "Copied";
      setTimeout(() => target.replaceChildren("Copy command"), COPIED_MS);
    };
  }

  show(state) {
    const { output, commands, solver, render } = state;
    if (!this.#state) byId("shell").append(...Object.keys(commands).map((name) => new Option(name)));
    // A state that arrives late must not replace the name that the user is typing.
    if (output !== this.#state?.output && document.activeElement !== byId("output")) {
      byId("output").value = output;
      byId("output").scrollLeft = byId("output").scrollWidth; // A long path then shows its file's name.
    }
    this.#state = state;
    byId("shell").value = this.shell;
    if (byId("command").value !== commands[this.shell]) byId("command").value = commands[this.shell];
    const isRendering = Boolean(render?.progress);
    Object.assign(byId("render"), { hidden: isRendering, disabled: solver.version !== solver.wanted });
    byId("cancel").hidden = !isRendering;
    showProgress(byId("rendering"), render?.progress);
    const outcome = render && !isRendering ? outcomeOf(render) : "";
    if (byId("rendered").textContent !== outcome) byId("rendered").textContent = outcome;
    byId("rendered").classList.toggle("failed", Boolean(render?.error));
  }

  async #render(overwrite) {
    showError(null);
    const output = byId("output").value;
    const { exists } = await post("render", { output, overwrite });
    if (!exists) return;
    byId("replace-question").textContent = `${output} exists. Replace it?`;
    byId("replace").showModal();
  }
}

function outcomeOf({ error, written, warnings }) {
  if (error) return error;
  return written ? [`Wrote ${written}`, ...warnings].join("\n") : "Cancelled. Nothing was written.";
}
