import fc from 'fast-check';
import { expect, test } from 'vitest';
import { diffLayouts } from '../../src/placement/diff.js';
import { HASH_SPACE } from '../../src/placement/hashes.js';
import { finish } from '../../src/util/steps.js';
import { anyMembers, equalMembers, naiveRing, ring } from './rings.js';

const diff = (...args) => finish(diffLayouts(...args));
const total = (arcs) => arcs.reduce((sum, { start, end }) => sum + end - start + 1, 0) / HASH_SPACE;

/** Cuts the hash space at every point of both rings, and asks each ring who owns each piece. */
function bruteForce(old, next) {
  const ends = [...new Set([...old.points, ...next.points, HASH_SPACE - 1])].sort((a, b) => a - b);
  return ends.map((end, at) => ({
    start: (ends[at - 1] ?? -1) + 1,
    end,
    from: old.ownerOf(end),
    to: next.ownerOf(end),
  }));
}

const twoRings = anyMembers().chain((members) => {
  const side = fc.record({
    members: fc.shuffledSubarray(members),
    down: fc.subarray(
      members.map(({ id }) => id),
      { maxLength: Math.min(2, members.length) },
    ),
    vnodes: fc.constantFrom(1, 6, 6, 6, 9),
  });
  return fc.tuple(side, side);
});

// Shares are multiples of 2^-32, so their sums are exact and are compared without a tolerance.
test('shares, transfers and ranges equal a brute-force walk', () => {
  const property = fc.property(twoRings, (sides) => {
    const [old, next] = sides.map((side) => ring(side.members, side));
    const arcs = bruteForce(...sides.map((side) => naiveRing(side.members, side)));
    const moved = arcs.filter(({ from, to }) => from !== to);
    const result = diff(old, next, { ranges: true });
    const sharesOf = ({ placement }, side) =>
      placement.members.map(({ id }) => total(arcs.filter((arc) => arc[side] === id)));

    expect(result).toMatchObject({ exact: true, moved: total(moved) });
    expect([...result.before]).toEqual(sharesOf(old, 'from'));
    expect([...result.after]).toEqual(sharesOf(next, 'to'));

    const shares = result.transfers.map(({ share }) => share);
    const between = ({ from, to }) => total(moved.filter((arc) => arc.from === from && arc.to === to));
    expect(shares).toEqual(result.transfers.map(between).sort((a, b) => b - a));
    expect(shares.reduce((sum, share) => sum + share, 0)).toBe(result.moved);

    expect(total(result.ranges)).toBe(result.moved);
    const covers = (arc) => (range) =>
      range.start <= arc.start && arc.end <= range.end && range.from === arc.from && range.to === arc.to;
    expect(moved.filter((arc) => !result.ranges.some(covers(arc)))).toEqual([]);
  });
  fc.assert(property, { seed: 20_241, numRuns: 300 });
});

test('on a ring large enough to be walked in steps, a join moves exactly the share of the newcomer', () => {
  const result = diff(ring(equalMembers(9), { vnodes: 1024 }), ring(equalMembers(10), { vnodes: 1024 }));
  expect(result.moved).toBe(result.after[9]);
  expect(result.moved).toBeCloseTo(0.1, 1);
  expect(result.after.reduce((sum, share) => sum + share)).toBe(1);
  expect(result.transfers.map(({ to }) => to)).toEqual(Array(9).fill('cache-9'));
});

test('shares follow weights', () => {
  const members = [1, 2, 5].map((weight) => ({ id: `w${weight}`, weight }));
  const layout = ring(members, { vnodes: 1024 });
  const { after, moved } = diff(layout, layout);
  expect(moved).toBe(0);
  for (const [index, { weight }] of members.entries()) expect((after[index] * 8) / weight).toBeCloseTo(1, 1);
});

test('bounding the transfers leaves the other figures whole', () => {
  const [old, next] = [ring(equalMembers(8)), ring(equalMembers(12))];
  const bounded = diff(old, next, { maxTransfers: 3 });
  expect(bounded.transfers).toHaveLength(3);
  expect({ ...bounded, transfers: [] }).toEqual({ ...diff(old, next), transfers: [] });
});

test('after a change of key, only the keys that land on the same member by chance stay', () => {
  const layout = ring(equalMembers(4), { vnodes: 1024 });
  const result = diff(layout, layout, { unrelated: true });
  expect(result.exact).toBe(false);
  expect(Math.abs(result.moved - 0.75)).toBeLessThan(0.01);
});
