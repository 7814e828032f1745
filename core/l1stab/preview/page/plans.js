// The plan, fetched in chunks around the frame that is shown, and the exact picture of a paused frame.

import { get, request } from "./server.js";

const KEPT_CHUNKS = 8; // A chunk is dropped when it is more than this many from the one in use.
const STILL_DELAY_MS = 150; // The exact frame is asked for only after this pause, so not while stepping quickly.

/** One version of the plan. It has the fields that the server's `describe_solution` gives. */
export class RemotePlan {
  #requests = new Map();
  #chunks = new Map();

  /** The plan, with the corrections around `currentFrame()` at hand, or null if it is already out of date. */
  static async load(version, currentFrame) {
    const description = await get(`plan/${version}`);
    if (!description) return null;
    const plan = Object.assign(new RemotePlan(), description);
    await plan.fetchAround(currentFrame());
    return plan;
  }

  /** A frame's correction, or undefined if it has not been fetched. */
  correction(frame) {
    return this.#chunks.get(Math.floor(frame / this.chunkFrames))?.[frame % this.chunkFrames];
  }

  /** Fetches a frame's chunk and the next. The promise is for the first. */
  fetchAround(frame) {
    const chunk = Math.floor(frame / this.chunkFrames);
    for (const old of this.#requests.keys()) {
      if (Math.abs(old - chunk) > KEPT_CHUNKS) {
        this.#requests.delete(old);
        this.#chunks.delete(old);
      }
    }
    const first = this.#fetch(chunk);
    this.#fetch(chunk + 1);
    return first;
  }

  #fetch(chunk) {
    if (!this.#requests.has(chunk)) {
      const stored = get(`plan/${this.version}/chunk/${chunk}`).then((frames) => this.#chunks.set(chunk, frames));
      this.#requests.set(chunk, stored);
    }
    return this.#requests.get(chunk);
  }
}

/** Fetches the exact picture of one frame at a time. */
export class StillLoader {
  picture = null; // The picture that was last asked for, once it has arrived.
  #path = null;
  #timer;
  #onLoad;

  constructor(onLoad) {
    this.#onLoad = onLoad;
  }

  /** Asks for a frame of a plan, or for none if `plan` is null. */
  want(plan, frame) {
    const path = plan && `plan/${plan.version}/still/${frame}`;
    if (path === this.#path) return;
    clearTimeout(this.#timer);
    this.picture?.close();
    this.picture = null;
    this.#path = path;
    if (path) this.#timer = setTimeout(() => this.#load(path), STILL_DELAY_MS);
  }

  async #load(path) {
    const response = await request(path);
    const picture = response && (await createImageBitmap(await response.blob()));
    if (path !== this.#path) return picture?.close();
    if (!picture) this.#path = null; // Another page took the server's attention, so it is asked for again.
    this.picture = picture;
    this.#onLoad();
  }
}
