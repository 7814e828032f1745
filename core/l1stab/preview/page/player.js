// Plays the proxy while it is still being made, and says which frame each picture is.

import { PictureReader } from "./barcode.js";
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
  isUnsure = false; // Whether the browser has kept the page from reading which frame a picture is.
  #video;
  #lastFrame; // This is an estimate until the proxy is complete.
  #isComplete = false;
  #reader;
  #onPicture;
  #proxy;
  #media = new MediaSource();
  #buffer;
  #first = 0; // The buffer holds the fragments from this one up to, but not including, `#next`.
  #next = 0;
  #isFilling = false;
  #needsFilling = false;
  #sought; // The frame to go to once the current seek is over and the proxy has that frame.

  /** `onPicture(picture, frame)` must copy the picture before it returns. */
  constructor(video, firstFrame, expectedFrames, onPicture, onError) {
    this.#lastFrame = Math.max(expectedFrames - 1, 0);
    this.#video = video;
    this.#onPicture = onPicture;
    this.#sought = firstFrame || null;
    this.frame = firstFrame;
    video.src = URL.createObjectURL(this.#media);
    this.#watchPictures();
    // Pictures may have been skipped, or shown late, so a pause settles on the last one that was seen.
    video.addEventListener("pause", () => this.#sought === null && this.seek(video.ended ? Infinity : this.frame));
    this.#media.addEventListener("sourceopen", () => this.#fill(), { once: true });
    for (const type of ["timeupdate", "seeking", "waiting"]) video.addEventListener(type, () => this.#fill());
    for (const type of ["seeked", "loadedmetadata"]) video.addEventListener(type, () => this.#resumeSeek());
    video.addEventListener("error", () => onError(`This browser cannot play the proxy: ${video.error.message}`));
  }

  get isPlaying() {
    return !this.#video.paused;
  }

  /** Whether the frame that is sought is not in the proxy yet. */
  get isWaiting() {
    return this.#sought >= Math.max(this.frames, 1) && !this.#isComplete;
  }

  update(proxy) {
    this.#proxy = proxy;
    this.#fill();
  }

  toggle() {
    if (this.isPlaying) return this.#video.pause();
    if (this.#video.ended || (this.frame >= this.frames - 1 && this.#isComplete)) this.seek(0);
    this.#video.play().catch(() => {}); // A pause before the first frame rejects this, and is no error.
  }

  step(frames) {
    this.#video.pause();
    this.seek(this.frame + frames);
  }

  seek(frame) {
    this.#sought = Math.max(frame, 0);
    this.frame = clamp(frame, 0, this.#lastFrame);
    this.#resumeSeek();
  }

  /** Starts the seek that is waiting. One seek is finished before the next, so that scrubbing shows pictures. */
  #resumeSeek() {
    if (this.#sought === null || this.isWaiting || this.#video.seeking || !this.#video.readyState || !this.frames)
      return;
    const frame = Math.min(this.#sought, this.frames - 1);
    [this.frame, this.#sought] = [frame, null];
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

  #watchPictures() {
    const video = this.#video;
    const whenNext = video.requestVideoFrameCallback?.bind(video) ?? requestAnimationFrame;
    const watch = () => {
      whenNext(watch);
      if (video.requestVideoFrameCallback || this.isPlaying) this.#present();
    };
    whenNext(watch);
    for (const type of ["loadeddata", "seeked"]) video.addEventListener(type, () => this.#present());
  }

  #present() {
    const video = this.#video;
    if (video.readyState < video.HAVE_CURRENT_DATA || video.seeking) return;
    this.#reader ??= new PictureReader(video, this.#proxy);
    const byTime = this.#frameAt(video.currentTime);
    const { picture, frame } = this.#reader.read(video, byTime);
    if (!this.isPlaying && (frame ?? byTime) !== byTime) return; // The picture that was sought is yet to come.
    this.isUnsure = frame === null;
    if (this.isPlaying && this.#sought === null) this.frame = frame ?? byTime;
    this.#onPicture(picture, frame ?? byTime);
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
    [this.frames, this.#isComplete] = [proxy.frames, !proxy.progress];
    this.#lastFrame = Math.max(this.frames - 1, this.#isComplete ? 0 : this.#lastFrame);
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
