import { mix, murmur3 } from './hashes.js';
import type { Member, Placement } from './placement.js';

/** The halves of the generator's multiplier, 2862933555777941757. */
const MULTIPLIER_HIGH = 0x27bb2ee6;
const MULTIPLIER_LOW = 0x87b0b0fd;
const MAX_DRAWS = 64;

/** Lamping and Veach's jump consistent hash of a 64-bit key, given as two unsigned halves. */
export function jumpHash(keyHigh: number, keyLow: number, buckets: number): number {
  let high = keyHigh;
  let low = keyLow;
  let bucket = -1;
  for (let next = 0; next < buckets; next = Math.floor((bucket + 1) * (2 ** 31 / ((high >>> 1) + 1)))) {
    bucket = next;
    // key = key * multiplier + 1. The product's rounding error is far below 2^32, so the carry comes out exact.
    const nextLow = (Math.imul(low, MULTIPLIER_LOW) + 1) >>> 0;
    const carry = Math.round((low * MULTIPLIER_LOW - nextLow) / 2 ** 32);
    high = (Math.imul(high, MULTIPLIER_LOW) + Math.imul(low, MULTIPLIER_HIGH) + carry) >>> 0;
    low = nextLow;
  }
  return bucket;
}

/** Members are buckets, in the order given. An unusable one's keys are drawn again, so they spread over the rest. */
export class Jump implements Placement {
  readonly members: readonly Member[];
  readonly hash = murmur3;
  readonly cost = 4;

  constructor(members: readonly Member[]) {
    this.members = members.map(({ id, weight }) => ({ id, weight }));
  }

  owner(hash: number, usable: Uint8Array): number {
    const count = usable.length;
    let bucket = -1;
    for (let draw = 0; draw < MAX_DRAWS; draw++) {
      bucket = jumpHash(draw, draw === 0 ? hash : mix(hash + Math.imul(draw, 0x9e3779b9)), count);
      if (usable[bucket] === 1) return bucket;
    }
    const later = usable.indexOf(1, bucket);
    return later >= 0 ? later : usable.indexOf(1);
  }
}
