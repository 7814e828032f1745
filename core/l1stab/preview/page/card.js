// Stepping through the clips of a card, and what is done to all of them.

import { askToReplace, byId, setText, showError } from "./dom.js";
import { showRender } from "./output.js";
import { CLIP, get, post, settled } from "./server.js";

/** Names the clip, and lists the others. This works even if the clip cannot be opened. */
export async function showCard() {
  const { names, folder } = await get("clips");
  const name = names[CLIP] ?? "No such clip";
  setText("name", name);
  document.title = `${name} – l1stab preview`;
  const isCard = folder !== null;
  byId("name").hidden = isCard;
  byId("card").hidden = byId("all").hidden = byId("apply-all").hidden = !isCard;
  byId("clips").append(...names.map((text, number) => new Option(text, number, false, number === CLIP)));
  setText("count", `${CLIP + 1} of ${names.length}`);
  Object.assign(byId("previous-clip"), { disabled: CLIP < 1, onclick: () => stepClip(-1) });
  Object.assign(byId("next-clip"), { disabled: CLIP >= names.length - 1, onclick: () => stepClip(1) });
  byId("clips").onchange = (event) => stepClip(event.target.value - CLIP);
  byId("folder").value = folder ?? "";
  byId("folder").scrollLeft = byId("folder").scrollWidth;
  byId("apply-all").onclick = applyToAll;
  byId("render-all").onclick = renderAll;
  byId("cancel-all").onclick = () => post("all/cancel");
}

export async function stepClip(step) {
  if (!byId("clips").options[CLIP + step]) return;
  await settled();
  location.search = `clip=${CLIP + step}`;
}

export function showBatch(batch) {
  showRender(batch, "render-all", "cancel-all", "rendering-all", "rendered-all");
}

async function applyToAll() {
  if (!(await settled())) return;
  const { problems } = await post("all/settings");
  showError(problems.join("\n"));
  setText("applied", problems.length ? "" : "All clips have these settings.");
}

async function renderAll() {
  if (!(await settled())) return;
  showError(null);
  const output = byId("folder").value;
  const { exists } = await post("all/render", { output });
  if (!exists) return;
  const question = `${output} already has the output of ${exists} of these clips. Replace them?`;
  const overwrite = await askToReplace(question, "Render only the others");
  if (overwrite !== null) await post("all/render", { output, overwrite });
}
