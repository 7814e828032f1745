// Connects the page's parts. The server holds the job, and the page holds only how it is being looked at.

import { showBatch, showCard, stepClip } from "./card.js";
import { byId, clockText, setText, showError, showProgress } from "./dom.js";
import { bindKeys, ignoreDoubleClicks } from "./keys.js";
import { showWarnings } from "./lists.js";
import { Marking } from "./marking.js";
import { OutputPanel } from "./output.js";
import { Plans, StillLoader } from "./plans.js";
import { Player } from "./player.js";
import { CLIP, get, post, ServerError, watchState } from "./server.js";
import { SettingsPanel } from "./settings.js";
import { Timeline } from "./timeline.js";
import { Viewer } from "./viewer.js";
import { WorkPanel } from "./work.js";

const LONG_STEP_FRAMES = 10; // An arrow key moves this far with Shift.
// Without a graphics card, drawing takes most of the processor. Pictures then come this far apart during a solve.
const SPARING_INTERVAL_MS = 400;
const REPORTED_FRAMES = 10; // The server is told of the playhead whenever that has moved this far.

addEventListener("error", (event) => showError(event.error?.message ?? event.message));
addEventListener("unhandledrejection", (event) => {
  showError(event.reason.message);
  if (event.reason instanceof ServerError) event.preventDefault();
});
byId("error").lastElementChild.onclick = () => showError(null);

ignoreDoubleClicks();
bindKeys({ PageUp: () => stepClip(-1), PageDown: () => stepClip(1) });
await showCard();
// If the clip cannot be opened, the page says why and goes no further.
const clip = await get("clip").catch((error) => new Promise(() => showError(error.message)));
const remembered = JSON.parse(sessionStorage.getItem("view") ?? "{}");
const video = byId("video");
const chosenView = () => document.querySelector("[name=view]:checked").value;

let state = null; // The last state that the server sent.
let pictureFrame = null; // The frame whose picture the viewer holds.
let pictureTime = 0; // When it was given that picture, in milliseconds.
let reportedFrame = -Infinity; // Where the server was last told that the playhead is.
let lockStart = 0; // The frame on which I was last pressed.

const viewer = new Viewer(clip, startMark, (mark, boxes) => marking.finish(mark, boxes), moveSplit);
const marking = new Marking(edit, visit);
const plans = new Plans(() => player.frame, showPlan);
const stills = new StillLoader(draw);
const player = new Player(video, remembered.frames?.[CLIP] ?? 0, clip.expectedFrames, showPicture, showError);
const timeline = new Timeline(byId("timeline"), clip, seek, lock);
const settings = new SettingsPanel(clip.settings, (changes, gesture) => edit({ settings: changes, gesture }));
const output = new OutputPanel(remembered.shell ?? clip.shell);
const work = new WorkPanel(edit);

/** Sends a change of the job. Returns whether it was accepted, and shows the reason if it was not. */
async function edit(change) {
  showError(null);
  setText("applied", "");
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

/** Follows a link to a frame. A warning's link also names the mark that the next drag is to correct. */
function visit(frame, markId) {
  video.pause();
  seek(frame);
  if (markId) marking.correct(markId);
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
  return marking.kind;
}

function moveSplit(share) {
  byId("split").value = 100 * share;
  draw();
}

function showPicture(picture, frame) {
  const sparesProcessor = viewer.isDrawnInSoftware && player.isPlaying && plans.whole && state.solver.progress;
  if (sparesProcessor && performance.now() - pictureTime < SPARING_INTERVAL_MS) return;
  viewer.setPicture(picture);
  [pictureFrame, pictureTime] = [frame, performance.now()];
  draw();
}

/** Draws the picture with its own correction. If that has not arrived yet, the canvas stays as it is until it does. */
function draw() {
  drawPosition();
  if (pictureFrame === null) return;
  const [frame, view, plan] = [pictureFrame, chosenView(), plans.at(pictureFrame)];
  const wantsStill =
    plan === plans.whole && plan?.version === state.solver.version && !player.isPlaying && view !== "source";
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
  const quality = still ? "Exact frame" : wantsStill ? "Making the exact frame…" : "Proxy";
  setText("quality", plan?.isDraft ? "Draft" : plan?.version < state.solver.wanted ? "Earlier settings" : quality);
  byId("unsure").hidden = !player.isUnsure;
  // These say what the canvas shows, for the tests and the benchmark.
  Object.assign(byId("picture").dataset, {
    frame,
    version: plan?.version ?? "",
    exact: Boolean(still),
    draft: Boolean(plan?.isDraft),
  });
}

function drawPosition() {
  if (!state) return;
  const { frame, times, frames: playable } = player;
  const expected = state.proxy.progress ? Math.max(clip.expectedFrames, playable) : state.proxy.frames;
  const { whole: plan, draft: drafted } = plans;
  const frames = plan?.frames ?? Math.max(expected, 1);
  const draft = drafted?.version === state.solver.wanted && [drafted.first, drafted.first + drafted.frames - 1];
  const isFinal = plan?.version === state.solver.wanted;
  timeline.draw({ frame, frames, playable, times, plan, draft, isFinal, marks: state.marks });
  marking.show(state.marks, pictureFrame);
  const clock = clockText(clip.start + (times[frame] ?? frame / clip.rate), 2);
  setText("position", `${clock} · frame ${frame}${player.isWaiting ? " · waiting for the proxy" : ""}`);
  setText("play", player.isPlaying ? "Pause" : "Play");
  if (Math.abs(frame - reportedFrame) >= REPORTED_FRAMES) {
    reportedFrame = frame;
    reportPlayhead(frame);
  }
}

function showPlan(plan) {
  if (!plan.isDraft) {
    setText("summary", plan.summary);
    showWarnings(plan.warnings, visit);
  }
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
  marking.showOffset(state.settings.offset);
  output.show(state);
  work.show(state.work);
  showBatch(state.batch);
  plans.update(solver);
  if (JSON.stringify([marks, solver.wanted]) !== JSON.stringify([previous?.marks, previous?.solver.wanted])) draw();
  else drawPosition();
}

function showGone() {
  showError(null);
  video.pause();
  for (const holder of document.querySelectorAll(".work")) holder.hidden = true;
  byId("last-command").value = byId("command").value;
  byId("is-kept").hidden = Boolean(state?.work.problems.length);
  byId("gone").showModal();
}

bindKeys({
  " ": () => player.toggle(),
  ArrowLeft: (event) => step(event.shiftKey ? -LONG_STEP_FRAMES : -1),
  ArrowRight: (event) => step(event.shiftKey ? LONG_STEP_FRAMES : 1),
  Home: () => seek(0),
  End: () => seek(Infinity),
  i: () => {
    lockStart = player.frame;
  },
  o: () => lock([lockStart, player.frame].sort((a, b) => a - b)),
  Escape: () => marking.decline(),
  "Ctrl+z": (event) => edit({ history: event.shiftKey ? "redo" : "undo" }),
  "Ctrl+y": () => edit({ history: "redo" }),
  "Ctrl+s": () => work.save(),
});

addEventListener("pagehide", () => {
  const view = { view: chosenView(), tool: marking.tool, split: byId("split").value, isMuted: video.muted };
  const frames = { ...remembered.frames, [CLIP]: player.frame };
  sessionStorage.setItem("view", JSON.stringify({ ...view, frames, shell: output.shell }));
});
for (const input of document.querySelectorAll("[type=radio]")) {
  if (remembered[input.name] === input.value) input.checked = true;
}
byId("split").value = remembered.split ?? 50;
video.muted = remembered.isMuted ?? false;
byId("sound").checked = !video.muted;

byId("play").onclick = () => player.toggle();
byId("back").onclick = () => step(-1);
byId("forward").onclick = () => step(1);
byId("sound").onchange = (event) => {
  video.muted = !event.target.checked;
};
byId("views").onchange = byId("split").oninput = video.onplay = video.onpause = draw;
byId("follow-subject").onclick = () => edit({ add: { kind: "follow", find: "subject" } });
byId("follow-face").onclick = () => edit({ add: { kind: "follow", find: "face" } });
byId("keep-faces").onclick = () => edit({ add: { kind: "keep", find: "faces" } });
byId("picture").addEventListener("webglcontextlost", () => showError("The browser reset WebGL. Reload the page."));
new ResizeObserver(draw).observe(byId("stage"));
addEventListener("pageshow", (event) => event.persisted && location.reload()); // Its socket has been closed.
const reportPlayhead = watchState(showState, showGone);
