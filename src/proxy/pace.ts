/** How far a body has fallen behind a rate. Time gained is not saved up, so a fast start buys no slow end. */
export class Pace {
  #behind = 0;
  #seen = 0;

  /** The sender has had `ms` more, and has sent `bytes` in all. Returns the milliseconds that it is behind. */
  advance(ms: number, bytes: number, bytesPerSecond: number): number {
    this.#behind = Math.max(0, this.#behind + ms - ((bytes - this.#seen) * 1000) / bytesPerSecond);
    this.#seen = bytes;
    return this.#behind;
  }
}
