/** Other processes wait about this long for one that is silent. */
const STALL_MS = 900;
/** Time to read what they have said meanwhile. */
const WAKING_MS = 1000;

/** Tells whether this process has just been frozen or blocked, by a timer that should tick at least twice a second. */
export class Stalls {
  #tickedAt = performance.now();
  #wokeAt = Number.NEGATIVE_INFINITY;

  get recent(): boolean {
    const now = performance.now();
    return now - this.#tickedAt > STALL_MS || now - this.#wokeAt < WAKING_MS;
  }

  tick(): void {
    const now = performance.now();
    if (now - this.#tickedAt > STALL_MS) this.#wokeAt = now;
    this.#tickedAt = now;
  }
}
