// Connects the page's parts. The server holds the job, and the page holds only how it is being looked at.

import { byId, clockText, showError, showProgress } from "./dom.js";
import { showMarks, showWarnings } from "./lists.js";
import { OutputPanel } from "./output.js";
import { RemotePlan, StillLoader } from "./plans.js";
import { Player } from "./player.js";
import { get, post, ServerError, watchState } from "./server.js";
import { SettingsPanel } from "./settings.js";
import { Timeline } from "./timeline.js";
import { Viewer } from "./viewer.js";

const LONG_STEP_FRAMES = 10; // An arrow key moves this far with Shift.
// Without a graphics card, drawing takes most of the processor. Pictures then come this far apart during a solve.
const SPARING_INTERVAL_MS = 400;
const HINTS = {
  anchor: "Drag a box on what should stand still",
  keep: "Drag a box on what must stay in view",
  follow: "Drag a box on what to draw to the centre",
  ignore: "Drag a box on what must not steer",
  horizon: "Drag along a line that should be level",
};

addEventListener("error", (event) => showError(event.error?.message ?? event.message));
addEventListener("unhandledrejection", (event) => {
  showError(event.reason.message);
  if (event.reason instanceof ServerError) event.preventDefault();
});
byId("error").lastElementChild.onclick = () => showError(null);

const clip = await get("clip");
const remembered = JSON.parse(sessionStorage.getItem("view") ?? "{}");
const video = byId("video");
const chosen = (group) => document.querySelector(`[name=${group}]:checked`).value;

let state = null; // The last state that the server sent.
let plan = null;
let pictureFrame = null; // The frame whose picture the viewer holds.
let pictureTime = 0; // When it was given that picture, in milliseconds.
let correcting = null; // The mark that the next drag corrects.
let lockStart = 0; // The frame on which I was last pressed.

const viewer = new Viewer(clip, startMark, finishMark);
const stills = new StillLoader(draw);
const player = new Player(video, remembered.frame ?? 0, showPicture, showError);
const timeline = new Timeline(byId("timeline"), clip, seek, lock);
const settings = new SettingsPanel(clip.settings, (changes) => edit({ settings: changes }));
const output = new OutputPanel(remembered.shell ?? clip.shell);

/** Sends a change of the job. Returns whether it was accepted, and shows the reason if it was not. */
async function edit(change) {
  showError(null);
  try {
    await post("edit", change);
    return true;
  } catch (error) {
    showError(error.message);
    return false;
  }
}

function seek(frame) {
  player.seek(frame);
  drawPosition();
}

function step(frames) {
  player.step(frames);
  drawPosition();
}

function lock(range) {
  edit({ add: { kind: "lock-range", range } });
}

function startMark() {
  video.pause();
  return correcting?.kind ?? chosen("tool");
}

function finishMark(mark) {
  edit(correcting ? { correct: correcting.id, add: mark } : { add: mark });
  correct(null);
}

function correct(mark) {
  correcting = mark;
  byId("hint").textContent = mark ? "Go to a frame where the box is wrong, and drag it anew" : HINTS[chosen("tool")];
  showMarks(state?.marks ?? [], correcting, { seek, correct, remove: ({ id }) => edit({ remove: id }) });
}

function showPicture(picture, frame) {
  const sparesProcessor = viewer.isDrawnInSoftware && player.isPlaying && plan && state.solver.progress;
  if (sparesProcessor && performance.now() - pictureTime < SPARING_INTERVAL_MS) return;
  viewer.setPicture(picture);
  [pictureFrame, pictureTime] = [frame, performance.now()];
  draw();
}

function showPause() {
  if (pictureFrame !== player.frame) seek(player.frame); // The last pictures may have been skipped.
  draw();
}

/** Draws the picture with its own correction. If that has not arrived yet, the canvas stays as it is until it does. */
function draw() {
  drawPosition();
  if (pictureFrame === null) return;
  const [frame, view] = [pictureFrame, chosen("view")];
  const wantsStill = plan?.version === state.solver.version && !player.isPlaying && view !== "source";
  stills.want(wantsStill ? plan : null, frame);
  const correction = plan?.correction(frame);
  const fetched = plan?.fetchAround(frame);
  if (plan && !correction) {
    const asked = plan;
    fetched.then(() => asked.correction(frame) && draw());
    return;
  }
  const [still, split] = [stills.picture, byId("split").value / 100];
  const [proxySize, isPlaying] = [state.proxy.size, player.isPlaying];
  viewer.draw({ frame, view, split, plan, correction, still, marks: state.marks, proxySize, isPlaying });
  byId("split").hidden = !plan || view !== "split";
  byId("quality").textContent = still ? "Exact frame" : plan && wantsStill ? "Making the exact frame…" : "Proxy";
  // These say what the canvas shows, for the tests and the benchmark.
  Object.assign(byId("picture").dataset, { frame, version: plan?.version ?? "", exact: Boolean(still) });
}

function drawPosition() {
  if (!state) return;
  const { frame, times, frames: playable } = player;
  const expected = state.proxy.progress ? Math.max(clip.expectedFrames, playable) : state.proxy.frames;
  const frames = plan?.frames ?? Math.max(expected, 1);
  timeline.draw({ frame, frames, playable, times, plan, marks: state.marks });
  byId("position").textContent = `${clockText(clip.start + (times[frame] ?? 0), 2)} · frame ${frame}`;
  byId("play").textContent = player.isPlaying ? "Pause" : "Play";
}

async function loadPlan(version) {
  const loaded = await RemotePlan.load(version, () => player.frame);
  if (!loaded || loaded.version < plan?.version) return;
  plan = loaded;
  byId("summary").textContent = byId("summary").title = plan.summary;
  showWarnings(plan.warnings, seek);
  draw();
}

function showState(next) {
  const previous = state;
  state = next;
  const { solver, proxy, marks } = state;
  showProgress(byId("work"), solver.progress);
  showProgress(byId("copying"), proxy.progress);
  for (const part of ["solver", "proxy"]) {
    if (state[part].error && state[part].error !== previous?.[part].error) showError(state[part].error);
  }
  byId("sound-label").hidden = !proxy.hasSound;
  player.update(proxy);
  settings.show(state.settings);
  output.show(state);
  correct(marks.find(({ id }) => id === correcting?.id) ?? null);
  if (solver.version !== null && solver.version !== previous?.solver.version) loadPlan(solver.version);
  if (JSON.stringify(marks) !== JSON.stringify(previous?.marks)) draw();
  else drawPosition();
}

function showGone() {
  showError(null);
  video.pause();
  for (const holder of document.querySelectorAll(".work")) holder.hidden = true;
  byId("last-command").value = byId("command").value;
  byId("gone").showModal();
}

const KEYS = {
  " ": () => player.toggle(),
  ArrowLeft: (event) => step(event.shiftKey ? -LONG_STEP_FRAMES : -1),
  ArrowRight: (event) => step(event.shiftKey ? LONG_STEP_FRAMES : 1),
  Home: () => seek(0),
  End: () => seek(Infinity),
  i: () => {
    lockStart = player.frame;
  },
  o: () => lock([lockStart, player.frame].sort((a, b) => a - b)),
  Escape: () => correct(null),
};

// A control that was reached with Tab keeps its own keys. One that was clicked leaves them to the player.
let usesTab = false;
addEventListener("pointerdown", () => {
  usesTab = false;
});
addEventListener("keydown", (event) => {
  usesTab ||= event.key === "Tab";
  const isTyping = event.target.matches("[type=text], [type=number], textarea, select, dialog, dialog *");
  const ownsKey = event.target.matches(event.key === " " ? "button, summary, [type=checkbox]" : "input");
  if (!KEYS[event.key] || isTyping || (usesTab && ownsKey) || event.ctrlKey || event.metaKey || event.altKey) return;
  event.preventDefault();
  if (ownsKey) event.target.blur();
  KEYS[event.key](event);
});

addEventListener("pagehide", () => {
  const view = { view: chosen("view"), tool: chosen("tool"), split: byId("split").value, isMuted: video.muted };
  sessionStorage.setItem("view", JSON.stringify({ ...view, frame: player.frame, shell: output.shell }));
});
for (const input of document.querySelectorAll("[type=radio]")) {
  if (remembered[input.name] === input.value) input.checked = true;
}
byId("split").value = remembered.split ?? 50;
video.muted = remembered.isMuted ?? false;
byId("sound").checked = !video.muted;

byId("name").textContent = clip.name;
document.title = `${clip.name} – l1stab preview`;
byId("play").onclick = () => player.toggle();
byId("back").onclick = () => step(-1);
byId("forward").onclick = () => step(1);
byId("sound").onchange = (event) => {
  video.muted = !event.target.checked;
};
byId("tools").onchange = () => correct(null);
byId("views").onchange = byId("split").oninput = video.onplay = draw;
video.onpause = showPause;
byId("follow-face").onclick = () => edit({ add: { kind: "follow", faces: "face" } });
byId("keep-faces").onclick = () => edit({ add: { kind: "keep", faces: "faces" } });
byId("picture").addEventListener("webglcontextlost", () => showError("The browser reset WebGL. Reload the page."));
new ResizeObserver(draw).observe(byId("stage"));
watchState(showState, showGone);
