import { matchMembers } from '../placement/diff.js';
import { crc32 } from '../placement/hashes.js';
import type { PoolSnapshot } from '../routing/snapshot.js';
import type { KeySample } from '../telemetry/active-keys.js';
import { inParts, type Steps } from '../util/steps.js';

/** How many of the active keys go to another upstream under `next`. One that a session holds in place does not. */
export function* countRemapped(old: PoolSnapshot, next: PoolSnapshot, keys: KeySample): Steps<number> {
  const same = matchMembers(old.layout, next.layout);
  const [before, after] = [destinations(old, keys), destinations(next, keys)];
  const cost = Math.max(old.layout.placement.cost, next.layout.placement.cost);
  let moved = 0;
  yield* inParts(keys.murmur.length, Math.ceil(4096 / cost), (from, to) => {
    for (let at = from; at < to; at++) if (same[before(at) + 1] !== after(at)) moved++;
  });
  return moved * keys.scale;
}

function destinations({ layout, sessions, upstreams }: PoolSnapshot, keys: KeySample): (at: number) => number {
  const { placement, usable } = layout;
  const hashes = placement.hash === crc32 ? keys.crc : keys.murmur;
  const holders = new Map([...(sessions?.holders.values() ?? [])].map((index) => [upstreams[index].tag, index]));
  return (at) => (keys.holders && holders.get(keys.holders[at])) ?? placement.owner(hashes[at], usable);
}
