// The plan, fetched in chunks around the frame that is shown, and the exact picture of a paused frame.

import { get, request } from "./server.js";

const KEPT_CHUNKS = 8; // A chunk is dropped when it is more than this many from the one in use.
const PAGE = crypto.randomUUID(); // With this, a request for an exact frame cancels only those of the same page.
const STILL_DELAY_MS = 150; // The exact frame is asked for only after this pause, so not while stepping quickly.

/** One version of the plan, or a draft of some of its frames. It has the fields that the server's `describe_solution` gives. */
class RemotePlan {
  #requests = new Map();
  #chunks = new Map();

  /** The plan, with the corrections around `currentFrame()` at hand, or null if it is already out of date. */
  static async load({ version, first }, currentFrame) {
    const query = first === undefined ? "" : `?draft=${first}`;
    const description = await get(`plan/${version}${query}`);
    if (!description) return null;
    const plan = Object.assign(new RemotePlan(), description, { query, isDraft: Boolean(query) });
    if (plan.covers(currentFrame())) await plan.fetchAround(currentFrame());
    return plan;
  }

  covers(frame) {
    return this.first <= frame && frame < this.first + this.frames;
  }

  /** A frame's correction, or undefined if it has not been fetched. */
  correction(frame) {
    const index = frame - this.first;
    return this.#chunks.get(Math.floor(index / this.chunkFrames))?.[index % this.chunkFrames];
  }

  /** Fetches a frame's chunk and the next. The promise is for the first. */
  fetchAround(frame) {
    const chunk = Math.floor((frame - this.first) / this.chunkFrames);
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
      const stored = get(`plan/${this.version}/chunk/${chunk}${this.query}`).then((frames) =>
        this.#chunks.set(chunk, frames),
      );
      this.#requests.set(chunk, stored);
    }
    return this.#requests.get(chunk);
  }
}

/** The last plan of the whole clip, and the draft of a later one. */
export class Plans {
  whole = null;
  draft = null;
  #asked = {};
  #currentFrame;
  #onLoad;

  constructor(currentFrame, onLoad) {
    this.#currentFrame = currentFrame;
    this.#onLoad = onLoad;
  }

  /** The newest that has this frame, or null. */
  at(frame) {
    return this.draft?.covers(frame) ? this.draft : this.whole;
  }

  /** Fetches those that the solver's state names, if they are new. */
  update({ version, draft }) {
    if (version !== null) this.#load("whole", { version });
    if (draft) this.#load("draft", draft);
  }

  async #load(kind, named) {
    const key = JSON.stringify(named);
    if (key === this.#asked[kind]) return;
    this.#asked[kind] = key;
    const loaded = await RemotePlan.load(named, this.#currentFrame);
    if (!loaded || loaded.version < this[kind]?.version) return;
    this[kind] = loaded;
    if (this.draft?.version <= this.whole?.version) this.draft = null;
    this.#onLoad(loaded);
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
    const path = plan && `plan/${plan.version}/still/${frame}?page=${PAGE}`;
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
    this.picture = picture;
    this.#onLoad();
  }
}
