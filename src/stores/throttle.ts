import { setTimeout } from 'node:timers/promises';

/** Unused time that may be made up for. Timers fire late, and without this the rate would never be reached. */
const BURST_MS = 50;

/** One rate for all copies together. */
export class Throttle {
  /** The most to ask for at once, so that under a low rate no upload falls silent for long. */
  readonly slice: number;
  readonly #bytesPerMs: number;
  #paidUntil = 0;

  constructor(bytesPerSecond: number) {
    this.#bytesPerMs = bytesPerSecond / 1000;
    this.slice = Math.ceil(this.#bytesPerMs * BURST_MS);
  }

  async take(bytes: number): Promise<void> {
    const now = performance.now();
    this.#paidUntil = Math.max(this.#paidUntil, now - BURST_MS) + bytes / this.#bytesPerMs;
    if (this.#paidUntil > now) await setTimeout(this.#paidUntil - now);
  }
}
