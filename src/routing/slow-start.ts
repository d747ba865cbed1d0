import { HASH_SPACE, mix } from '../placement/hashes.js';
import type { MemberView } from './view.js';

/** Milliseconds since 1970, on a clock that never steps. Processes of one machine agree on it closely enough. */
export function steadyNow(): number {
  return performance.timeOrigin + performance.now();
}

/** When each warming upstream began. A key has a fixed turn in the ramp, so once taken over it stays. */
export class Ramps {
  readonly #starts: Float64Array;
  readonly #duration: number;

  private constructor(starts: Float64Array, duration: number) {
    this.#starts = starts;
    this.#duration = duration;
  }

  /** Undefined when no upstream is warming. `members` are in the placement's order. */
  static of(members: readonly MemberView[], usable: Uint8Array, duration: number | undefined): Ramps | undefined {
    const starts = Float64Array.from(members, ({ warmingSince }) => warmingSince ?? 0);
    // Somebody has to take the keys, so those that have been in the longest count as warm.
    const oldest = starts.reduce(
      (least, start, index) => (usable[index] ? Math.min(least, start) : least),
      Number.POSITIVE_INFINITY,
    );
    const warming = starts.map((start) => (start > oldest ? start : 0));
    return duration && warming.some((start) => start > 0) ? new Ramps(warming, duration) : undefined;
  }

  /** 0 for an upstream that is warm. */
  startOf(index: number): number {
    return this.#starts[index];
  }

  /** From 0 to 1: the share of its keys that the upstream has taken over at `time`. */
  warmth(index: number, time: number): number {
    return Math.max(0, Math.min(1, (time - this.#starts[index]) / this.#duration));
  }

  takes(index: number, hash: number, time: number): boolean {
    return mix(hash ^ 0x2545f491) < this.warmth(index, time) * HASH_SPACE;
  }
}
