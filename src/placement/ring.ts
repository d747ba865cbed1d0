import { inParts, type Steps } from '../util/steps.js';
import { type KeyHash, murmur3 } from './hashes.js';
import { type Member, type Placement, sortById } from './placement.js';

const PART = 16_384;
const DIGIT_BITS = 11;
const DIGIT_MASK = (1 << DIGIT_BITS) - 1;

/** How one kind of ring places a member's points. */
export interface PointScheme {
  readonly hash: KeyHash;
  count(weight: number): number;
  /** Returns a function that gives the member's next point on each call. */
  points(id: string): () => number;
}

/** Sorted points on the 32-bit circle. A hash belongs to the first point at or after it. */
export class Ring implements Placement {
  readonly cost = 1;
  readonly #shift: number;
  /** For each value of a hash's top bits, the first point that can hold it. Replaces a binary search. */
  readonly #starts: Uint32Array;

  constructor(
    readonly members: readonly Member[],
    readonly hash: KeyHash,
    readonly points: Uint32Array,
    readonly owners: Uint16Array,
    starts: Uint32Array,
  ) {
    this.#starts = starts;
    this.#shift = Math.clz32(starts.length - 1);
  }

  owner(hash: number, usable: Uint8Array): number {
    const { points, owners } = this;
    const count = points.length;
    let at = this.#starts[hash >>> this.#shift];
    while (at < count && points[at] < hash) at++;
    for (let walked = 0; walked < count; walked++, at++) {
      if (at === count) at = 0;
      if (usable[owners[at]] === 1) return owners[at];
      // Without this, learning that nobody is usable would take a lap of the ring.
      if (walked === 64 && !usable.includes(1)) break;
    }
    return -1;
  }
}

export function virtualNodes(vnodes: number): PointScheme {
  return {
    hash: murmur3,
    count: (weight) => Math.max(1, Math.round(vnodes * weight)),
    points(id) {
      const prefix = Buffer.byteLength(id) + 1;
      const label = Buffer.alloc(prefix + 10);
      label.write(`${id}#`);
      let next = 0;
      return () => {
        let end = prefix + 1;
        for (let rest = next; rest >= 10; rest = (rest / 10) | 0) end++;
        for (let at = end - 1, rest = next++; at >= prefix; at--, rest = (rest / 10) | 0) label[at] = 48 + (rest % 10);
        return murmur3(label, 0, end);
      };
    },
  };
}

export function* buildRing(unsorted: readonly Member[], scheme: PointScheme): Steps<Ring> {
  const members = sortById(unsorted);
  const total = members.reduce((sum, { weight }) => sum + scheme.count(weight), 0);
  let table = pointTable(total);
  let filled = 0;
  for (const [index, { id, weight }] of members.entries()) {
    const next = scheme.points(id);
    const { points, owners } = table;
    const count = scheme.count(weight);
    const first = filled;
    owners.fill(index, first, first + count);
    yield* inParts(count, PART / 4, (from, to) => {
      for (let at = from; at < to; at++) points[first + at] = next();
    });
    filled += count;
  }

  // A radix sort is stable, so equal points stay in id order, and unlike `sort` it can pause.
  let spare = pointTable(total);
  for (let shift = 0; shift < 32; shift += DIGIT_BITS) {
    yield* sortByDigit(table, spare, shift);
    [table, spare] = [spare, table];
  }
  return new Ring(members, scheme.hash, table.points, table.owners, yield* indexStarts(table.points));
}

interface PointTable {
  readonly points: Uint32Array;
  readonly owners: Uint16Array;
}

function pointTable(size: number): PointTable {
  return { points: new Uint32Array(size), owners: new Uint16Array(size) };
}

function* sortByDigit({ points, owners }: PointTable, target: PointTable, shift: number): Steps<void> {
  const places = new Uint32Array(DIGIT_MASK + 2);
  yield* inParts(points.length, PART, (from, to) => {
    for (let at = from; at < to; at++) places[((points[at] >>> shift) & DIGIT_MASK) + 1]++;
  });
  for (let digit = 1; digit < places.length; digit++) places[digit] += places[digit - 1];
  yield* inParts(points.length, PART, (from, to) => {
    for (let at = from; at < to; at++) {
      const place = places[(points[at] >>> shift) & DIGIT_MASK]++;
      target.points[place] = points[at];
      target.owners[place] = owners[at];
    }
  });
}

function* indexStarts(points: Uint32Array): Steps<Uint32Array> {
  const bits = Math.max(1, 30 - Math.clz32(points.length));
  const starts = new Uint32Array(2 ** bits);
  let at = 0;
  yield* inParts(starts.length, PART, (from, to) => {
    for (let bucket = from; bucket < to; bucket++) {
      while (at < points.length && points[at] >>> (32 - bits) < bucket) at++;
      starts[bucket] = at;
    }
  });
  return starts;
}
