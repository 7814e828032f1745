// Plays the proxy while it is still being made, and says which frame each picture is.

import { clamp } from "./dom.js";
import { get, request } from "./server.js";

const AHEAD_FRAGMENTS = 8; // So many are buffered after the one that is playing.
const BEHIND_FRAGMENTS = 30; // At least so many are kept before it. Browsers limit the size of the buffer.
const SAME_TIME_SECONDS = 1e-4; // The browser rounds a frame's time by less than this.

const once = (target, type) => new Promise((resolve) => target.addEventListener(type, resolve, { once: true }));

export class Player {
  times = []; // The time of each frame in the proxy, in seconds.
  frames = 0; // The number of frames that can be played so far.
  frame = 0; // The frame that is shown, or that is being sought.
  #video;
  #onPicture;
  #proxy;
  #media = new MediaSource();
  #buffer;
  #first = 0; // The buffer holds the fragments from this one up to, but not including, `#next`.
  #next = 0;
  #isFilling = false;
  #needsFilling = false;
  #sought; // The frame to go to once the current seek is over.

  /** `onPicture(picture, frame)` must copy the picture before it returns. */
  constructor(video, firstFrame, onPicture, onError) {
    this.#video = video;
    this.#onPicture = onPicture;
    this.#sought = firstFrame || null;
    this.frame = firstFrame;
    video.src = URL.createObjectURL(this.#media);
    video.requestVideoFrameCallback((_, metadata) => this.#present(metadata));
    this.#media.addEventListener("sourceopen", () => this.#fill(), { once: true });
    for (const type of ["timeupdate", "seeking", "waiting"]) video.addEventListener(type, () => this.#fill());
    for (const type of ["seeked", "loadedmetadata"]) video.addEventListener(type, () => this.#resumeSeek());
    video.addEventListener("error", () => onError(`This browser cannot play the proxy: ${video.error.message}`));
  }

  get isPlaying() {
    return !this.#video.paused;
  }

  update(proxy) {
    this.#proxy = proxy;
    this.#fill();
  }

  toggle() {
    if (this.isPlaying) return this.#video.pause();
    if (this.#video.ended || (this.frame >= this.frames - 1 && !this.#proxy?.progress)) this.seek(0);
    this.#video.play().catch(() => {}); // A pause before the first frame rejects this, and is no error.
  }

  step(frames) {
    this.#video.pause();
    this.seek(this.frame + frames);
  }

  seek(frame) {
    this.frame = this.#sought = clamp(frame, 0, Math.max(this.frames - 1, 0));
    this.#resumeSeek();
  }

  /** Starts the seek that is waiting. One seek is finished before the next, so that scrubbing shows pictures. */
  #resumeSeek() {
    if (this.#sought === null || this.#video.seeking || !this.#video.readyState || !this.frames) return;
    const frame = Math.min(this.#sought, this.frames - 1);
    this.#sought = null;
    this.#video.currentTime = (this.times[frame] + (this.times[frame + 1] ?? this.#proxy.end)) / 2;
  }

  /** The last frame that begins at or before this time. */
  #frameAt(seconds) {
    let [low, high] = [0, this.times.length - 1];
    while (low < high) {
      const middle = Math.ceil((low + high) / 2);
      if (this.times[middle] <= seconds + SAME_TIME_SECONDS) low = middle;
      else high = middle - 1;
    }
    return low;
  }

  #present(metadata) {
    this.#video.requestVideoFrameCallback((_, next) => this.#present(next));
    // If this callback is late, the element may already hold the next picture. A VideoFrame ties a picture to its own
    // time. Some browsers give it the playback position instead, and there the callback's time is used.
    const held = this.#heldFrame();
    const heldSeconds = held?.timestamp / 1e6;
    const hasOwnTime = Math.abs(this.times[this.#frameAt(heldSeconds)] - heldSeconds) < SAME_TIME_SECONDS;
    const frame = this.#frameAt(hasOwnTime ? heldSeconds : metadata.mediaTime);
    if (this.#sought === null && !this.#video.seeking) this.frame = frame;
    try {
      this.#onPicture(held ?? this.#video, frame);
    } finally {
      held?.close();
    }
  }

  #heldFrame() {
    try {
      return new VideoFrame(this.#video);
    } catch {
      return null; // The browser lacks WebCodecs, or a seek has just begun.
    }
  }

  async #fill() {
    this.#needsFilling = true;
    if (this.#isFilling || !this.#proxy?.frames || this.#media.readyState === "closed") return;
    this.#isFilling = true;
    try {
      while (this.#needsFilling) {
        this.#needsFilling = false;
        await this.#learnOf(this.#proxy);
        if (await this.#changeBuffer()) this.#needsFilling = true;
      }
    } finally {
      this.#isFilling = false;
    }
  }

  async #learnOf(proxy) {
    if (this.times.length < proxy.frames) this.times = this.times.concat(await get(`times/${this.times.length}`));
    if (!this.#buffer) {
      if (!MediaSource.isTypeSupported(proxy.type)) throw new Error("This browser cannot play H.264. Use another.");
      this.#buffer = this.#media.addSourceBuffer(proxy.type);
      await this.#append(0);
    }
    if (this.#media.readyState === "open" && !(this.#media.duration >= proxy.end && this.#media.duration < Infinity)) {
      this.#media.duration = Math.max(proxy.end, this.#buffer.buffered.length && this.#bufferedEnd() + 1);
    }
    this.frames = proxy.frames;
    this.#resumeSeek();
  }

  #bufferedEnd() {
    return this.#buffer.buffered.end(this.#buffer.buffered.length - 1);
  }

  /** Makes one change that brings the buffer nearer to what playback needs. Returns false if there is none to make. */
  async #changeBuffer() {
    const { fragmentFrames, frames, progress } = this.#proxy;
    const available = Math.ceil(this.frames / fragmentFrames);
    const current = Math.floor(this.#frameAt(this.#video.currentTime) / fragmentFrames);
    const earliest = Math.max(current - 1, 0); // A fragment's first sound may lie in the one before it.
    if (earliest < this.#first || earliest > this.#next) {
      await this.#remove(Infinity);
      this.#first = this.#next = earliest;
    } else if (this.#next < Math.min(current + AHEAD_FRAGMENTS, available)) {
      await this.#append(this.#next + 1);
      this.#next++;
    } else if (current - this.#first > 2 * BEHIND_FRAGMENTS) {
      this.#first = current - BEHIND_FRAGMENTS;
      await this.#remove(this.times[(this.#first - 1) * fragmentFrames]);
    } else {
      const isComplete = !progress && this.frames === frames && this.#next === available;
      if (isComplete && this.#media.readyState === "open") this.#media.endOfStream();
      return false;
    }
    return true;
  }

  async #append(segment) {
    this.#buffer.appendBuffer(await (await request(`proxy/${segment}`)).arrayBuffer());
    await once(this.#buffer, "updateend");
  }

  async #remove(endSeconds) {
    this.#buffer.remove(0, endSeconds);
    await once(this.#buffer, "updateend");
  }
}
