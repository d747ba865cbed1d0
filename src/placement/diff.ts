import { inParts, type Steps } from '../util/steps.js';
import { HASH_SPACE, mix } from './hashes.js';
import type { Layout } from './placement.js';
import { Ring } from './ring.js';

/** `from` or `to` is null where no upstream owns the keys. */
export interface Transfer {
  readonly from: string | null;
  readonly to: string | null;
  readonly share: number;
}

/** Hashes from `start` to `end`, both included. */
export interface MovedRange {
  readonly start: number;
  end: number;
  readonly from: string | null;
  readonly to: string | null;
}

interface Diff {
  /** True when worked out from ring points, false when sampled. */
  readonly exact: boolean;
  /** The share of the hash space whose owner differs. */
  readonly moved: number;
  /** Each member's share, by its index in the placement. */
  readonly before: Float64Array;
  readonly after: Float64Array;
  /** Largest first. */
  readonly transfers: Transfer[];
  /** Filled for an exact diff, when asked for. */
  readonly ranges: MovedRange[];
}

interface DiffOptions {
  readonly ranges?: boolean;
  readonly samples?: number;
  /** Bounds `transfers`. The other figures stay complete. */
  readonly maxTransfers?: number;
  /** Treats the two layouts as hashing unrelated keys, as after a change of `key`. */
  readonly unrelated?: boolean;
}

type Visit = (from: number, to: number, start: number, size: number) => void;

const PAIR = 16_384;

/** Compares two layouts. Pass the same one twice for its shares. */
export function* diffLayouts(old: Layout, next: Layout, options: DiffOptions = {}): Steps<Diff> {
  const { samples = 65_536, maxTransfers = Number.POSITIVE_INFINITY } = options;
  const before = new Float64Array(old.placement.members.length);
  const after = new Float64Array(next.placement.members.length);
  const same = matchMembers(old, next);
  const pairs = new Map<number, number>();
  const ranges: MovedRange[] = [];
  const unrelated = options.unrelated === true || old.placement.hash !== next.placement.hash;
  const exact = !unrelated && old.placement instanceof Ring && next.placement instanceof Ring;
  const totals = new Float64Array(1);

  const visit: Visit = (from, to, start, size) => {
    const share = size / HASH_SPACE;
    if (from >= 0) before[from] += share;
    if (to >= 0) after[to] += share;
    if (same[from + 1] === to) return;
    totals[0] += share;
    const pair = (from + 1) * PAIR + to + 1;
    if (pairs.size < maxTransfers || pairs.has(pair)) pairs.set(pair, (pairs.get(pair) ?? 0) + share);
    if (exact && options.ranges) {
      addRange(ranges, { start, end: start + size - 1, from: idAt(old, from), to: idAt(next, to) });
    }
  };
  yield* exact ? walkArcs(old, next, visit) : sample(old, next, samples, unrelated, visit);

  const transfers = [...pairs]
    .sort(([, a], [, b]) => b - a)
    .map(([pair, share]) => ({
      from: idAt(old, Math.floor(pair / PAIR) - 1),
      to: idAt(next, (pair % PAIR) - 1),
      share,
    }));
  return { exact, moved: totals[0], before, after, transfers, ranges };
}

/** At `index + 1`, the index in `next` of the member at `index` in `old`: -2 if it left, and -1 for nobody. */
export function matchMembers(old: Layout, next: Layout): Int32Array {
  const indexes = new Map(next.placement.members.map(({ id }, index) => [id, index]));
  return Int32Array.from([-1, ...old.placement.members.map(({ id }) => indexes.get(id) ?? -2)]);
}

function idAt({ placement }: Layout, index: number): string | null {
  return placement.members[index]?.id ?? null;
}

function addRange(ranges: MovedRange[], range: MovedRange): void {
  const last = ranges.at(-1);
  if (last && last.end + 1 === range.start && last.from === range.from && last.to === range.to) last.end = range.end;
  else ranges.push(range);
}

/** Steps through a ring's usable points. Past the last one, the arc up to the top belongs to the first. */
class Cursor {
  end = -1;
  owner = -1;
  #at = 0;
  readonly #ring: Ring;
  readonly #usable: Uint8Array;

  constructor({ placement, usable }: Layout) {
    this.#ring = placement as Ring;
    this.#usable = usable;
  }

  seek(hash: number): void {
    if (this.end >= hash) return;
    const { points, owners } = this.#ring;
    let at = this.#at;
    while (at < points.length && (points[at] < hash || this.#usable[owners[at]] === 0)) at++;
    this.#at = at;
    this.end = at < points.length ? points[at] : HASH_SPACE - 1;
    this.owner = at < points.length ? owners[at] : this.#ring.owner(0, this.#usable);
  }
}

/** Walks the points of both rings: the old ones alone would miss the arcs that a new point splits. */
function* walkArcs(old: Layout, next: Layout, visit: Visit): Steps<void> {
  const [a, b] = [new Cursor(old), new Cursor(next)];
  const walk = (from: number): number => {
    let start = from;
    for (let arcs = 0; arcs < 4096 && start < HASH_SPACE; arcs++) {
      a.seek(start);
      b.seek(start);
      const end = Math.min(a.end, b.end);
      visit(a.owner, b.owner, start, end - start + 1);
      start = end + 1;
    }
    return start;
  };
  for (let start = 0; start < HASH_SPACE; start = walk(start)) yield;
}

function sample(old: Layout, next: Layout, count: number, unrelated: boolean, visit: Visit): Steps<void> {
  const part = Math.ceil(4096 / Math.max(old.placement.cost, next.placement.cost));
  return inParts(count, part, (from, to) => {
    for (let at = from; at < to; at++) {
      const hash = mix(at);
      const other = unrelated ? mix(hash ^ 0x5bd1e995) : hash;
      visit(old.placement.owner(hash, old.usable), next.placement.owner(other, next.usable), hash, HASH_SPACE / count);
    }
  });
}
