import { murmur3 } from './hashes.js';
import type { Member, Placement } from './placement.js';

/** `hash % N` over the members as listed, each repeated by its weight. It is only ever a baseline to compare with. */
export class Modulo implements Placement {
  readonly hash = murmur3;
  readonly cost = 2;
  /** The slot after each member's last. */
  readonly #ends: number[] = [];

  constructor(readonly members: readonly Member[]) {
    const unit = members.every(({ weight }) => Number.isInteger(weight))
      ? 1
      : Math.min(...members.map(({ weight }) => weight));
    for (const { weight } of members) this.#ends.push((this.#ends.at(-1) ?? 0) + Math.round(weight / unit));
  }

  /** It cannot skip a member: leave out those that are not usable. */
  owner(hash: number): number {
    const ends = this.#ends;
    const slot = hash % ends[ends.length - 1];
    let low = 0;
    for (let high = ends.length - 1; low < high; ) {
      const middle = (low + high) >> 1;
      if (slot < ends[middle]) high = middle;
      else low = middle + 1;
    }
    return ends.length === 0 ? -1 : low;
  }
}
