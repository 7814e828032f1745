// The user's work on the clip: undoing it, saving it as a project, and where it was taken up from.

import { askToReplace, byId, setText, showError } from "./dom.js";
import { post, settled } from "./server.js";

export class WorkPanel {
  #project = "";

  constructor(edit) {
    for (const history of ["undo", "redo", "afresh"]) byId(history).onclick = () => edit({ history });
    byId("save").onclick = () => this.save();
  }

  async save() {
    if (!(await settled())) return;
    showError(null);
    const { exists } = await post("save");
    if (exists && (await askToReplace(`${this.#project} exists. Replace it?`))) await post("save", { overwrite: true });
  }

  show({ origin, problems, canUndo, canRedo, project, saved }) {
    this.#project = project;
    byId("undo").disabled = !canUndo;
    byId("redo").disabled = !canRedo;
    byId("save").title = `Write the settings and marks to ${project}`;
    byId("origin").title = saved ? `Saved ${saved}` : origin;
    setText("origin", saved ? `Saved ${saved.split(/[\\/]/).at(-1)}` : origin);
    setText("problems", problems.join("\n"));
  }
}
