import fc from 'fast-check';
import { buildPlacement } from '../../src/placement/algorithms.js';
import { hashText, murmur3 } from '../../src/placement/hashes.js';
import { layoutOf } from '../../src/placement/placement.js';
import { finish } from '../../src/util/steps.js';

export function ring(members, { vnodes = 150, down = [] } = {}) {
  const placement = finish(buildPlacement({ algorithm: 'ring', vnodes }, members));
  return layoutOf(placement, ({ id }) => !down.includes(id));
}

export function ownerOf({ placement, usable }, hash) {
  return placement.members[placement.owner(hash, usable)]?.id ?? null;
}

export function equalMembers(count, prefix = 'cache-') {
  return Array.from({ length: count }, (_, index) => ({ id: `${prefix}${index}`, weight: 1 }));
}

/** The definition of the ring, written the slow and obvious way. */
export function naiveRing(members, { vnodes = 150, down = [] } = {}) {
  const points = members
    .filter(({ id }) => !down.includes(id))
    .flatMap(({ id, weight }) =>
      Array.from({ length: Math.max(1, Math.round(vnodes * weight)) }, (_, index) => ({
        id,
        at: hashText(murmur3, `${id}#${index}`),
      })),
    )
    .sort((a, b) => a.at - b.at || Buffer.compare(Buffer.from(a.id), Buffer.from(b.id)));
  return {
    points: points.map(({ at }) => at),
    ownerOf: (hash) => (points.find(({ at }) => at >= hash) ?? points[0])?.id ?? null,
  };
}

export function anyMembers(minLength = 1) {
  const member = fc.record({
    id: fc.oneof(fc.string({ unit: 'binary', minLength: 1, maxLength: 8 }), fc.ipV4()),
    weight: fc.constantFrom(1, 1, 2, 0.5, 3.3, 0.001),
  });
  return fc.uniqueArray(member, { minLength, maxLength: 10, selector: ({ id }) => id });
}
