// Takes the picture that a video shows, and reads the number that the proxy carries below it.

const CODE_INSET_PX = 4; // The cells are read this far above the bottom edge, which is in their middle.
const LEAST_CONTRAST_LEVELS = 128; // A white cell is at least this much brighter than the black one that goes with it.

// A canvas in main memory is quick to read, and converts a video's colours much faster than WebGL does in software.
const contextOf = (width, height) => new OffscreenCanvas(width, height).getContext("2d", { willReadFrequently: true });

export class PictureReader {
  #whole;
  #picture;
  #bits;

  constructor(video, { size, codeBits }) {
    this.#whole = contextOf(video.videoWidth, video.videoHeight);
    this.#picture = contextOf(...size);
    this.#bits = codeBits;
  }

  /** The picture, and the frame with its code that is nearest to `near`. That is null if the code cannot be read. */
  read(video, near) {
    this.#whole.drawImage(video, 0, 0); // The video may move on at any moment, so it is looked at only once.
    this.#picture.drawImage(this.#whole.canvas, 0, 0);
    const [code, period] = [this.#code(), 2 ** this.#bits];
    const frame = code === null ? null : code + period * Math.max(Math.round((near - code) / period), 0);
    return { picture: this.#picture.canvas, frame };
  }

  /** A browser that guards against fingerprinting gives other pixels, and then this is null. */
  #code() {
    const { width, height } = this.#whole.canvas;
    const { data } = this.#whole.getImageData(0, height - CODE_INSET_PX, width, 1);
    const level = (cell) => data[4 * Math.floor(((cell + 0.5) * width) / (2 * this.#bits))];
    const contrasts = Array.from({ length: this.#bits }, (_, bit) => level(bit) - level(this.#bits + bit));
    if (contrasts.some((contrast) => Math.abs(contrast) < LEAST_CONTRAST_LEVELS)) return null;
    return contrasts.reduce((code, contrast, bit) => code + (contrast > 0 ? 2 ** bit : 0), 0);
  }
}
