import { matchMembers } from '../placement/diff.js';
import { crc32 } from '../placement/hashes.js';
import type { Layout } from '../placement/placement.js';
import { inParts, type Steps } from '../placement/steps.js';
import type { KeySample } from './active-keys.js';

/** How many of the active keys have another owner under `next`. */
export function* countRemapped(old: Layout, next: Layout, keys: KeySample): Steps<number> {
  const same = matchMembers(old, next);
  const [before, after] = [old, next].map(({ placement }) => (placement.hash === crc32 ? keys.crc : keys.murmur));
  let moved = 0;
  yield* inParts(before.length, Math.ceil(4096 / Math.max(old.placement.cost, next.placement.cost)), (from, to) => {
    for (let at = from; at < to; at++) {
      const owner = old.placement.owner(before[at], old.usable);
      if (same[owner + 1] !== next.placement.owner(after[at], next.usable)) moved++;
    }
  });
  return moved * keys.scale;
}
