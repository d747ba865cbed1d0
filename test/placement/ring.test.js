import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { buildPlacement, MAX_MEMBERS, objectionTo, signatureOf } from '../../src/placement/algorithms.js';
import { hashText, murmur3 } from '../../src/placement/hashes.js';
import { preferenceList, sortById } from '../../src/placement/placement.js';
import { anyMembers, equalMembers, naiveRing, ownerOf, ring } from './rings.js';

const RUNS = { seed: 20_240, numRuns: 60 };
const KEYS = Array.from({ length: 20_000 }, (_, index) => hashText(murmur3, `user:${index}`));
const FEW_KEYS = KEYS.slice(0, 300);
const OPTIONS = { algorithm: 'ring', vnodes: 150 };

function moves(before, after, keys = KEYS) {
  return keys.map((hash) => [ownerOf(before, hash), ownerOf(after, hash)]).filter(([from, to]) => from !== to);
}

/** The standard deviation of the members' loads, as a fraction of the mean. */
function deviation(members) {
  const layout = ring(members);
  const loads = members.map(() => 0);
  for (const hash of KEYS) loads[layout.placement.owner(hash, layout.usable)]++;
  const mean = KEYS.length / loads.length;
  return Math.sqrt(average(loads.map((load) => (load - mean) ** 2))) / mean;
}

const average = (values) => values.reduce((sum, value) => sum + value) / values.length;

describe('look-up', () => {
  test('follows the definition at, before and after every point, whoever is down', () => {
    const property = fc.property(anyMembers(), fc.integer({ min: 1, max: 20 }), fc.nat(), (members, vnodes, bits) => {
      const options = { vnodes, down: members.filter((_, index) => (bits >> index) & 1).map(({ id }) => id) };
      const [layout, naive] = [ring(members, options), naiveRing(members, options)];
      const near = [...layout.placement.points].flatMap((at) => [(at - 1) >>> 0, at, (at + 1) >>> 0]);
      const hashes = [0, 2 ** 32 - 1, ...near];
      expect(hashes.map((hash) => ownerOf(layout, hash))).toEqual(hashes.map(naive.ownerOf));
    });
    fc.assert(property, RUNS);
  });

  test('equal points go to the lower id, and to the other when that one is down', () => {
    const members = equalMembers(300).reverse();
    const layout = ring(members, { vnodes: 1024 });
    const { points, owners, members: sorted } = layout.placement;
    const ties = [...points.keys()].filter((at) => points[at] === points[at + 1] && owners[at] !== owners[at + 1]);
    expect(ties.length).toBeGreaterThan(0);
    for (const at of ties) {
      const tied = [sorted[owners[at]].id, sorted[owners[at + 1]].id].sort();
      expect(preferenceList(layout, points[at], 2).map((index) => sorted[index].id)).toEqual(tied);
    }
  });

  test('ids are ordered by their UTF-8 bytes', () => {
    const members = ['🙂', '\uff5e', 'z'].map((id) => ({ id, weight: 1 }));
    expect(sortById(members).map(({ id }) => id)).toEqual(['z', '\uff5e', '🙂']);
  });

  test('with nine of ten down every key reaches the tenth, and with all down, nobody', () => {
    const members = equalMembers(10);
    const ids = members.map(({ id }) => id);
    const ownersIn = (layout) => [...new Set(KEYS.map((hash) => ownerOf(layout, hash)))];
    expect(ownersIn(ring(members, { down: ids.slice(0, 9) }))).toEqual(['cache-9']);
    expect(ownersIn(ring(members, { down: ids }))).toEqual([null]);
    expect(ownersIn(ring([]))).toEqual([null]);
  });

  test('a preference list names each usable member once, in the order in which they would take over', () => {
    const property = fc.property(anyMembers(), fc.constantFrom(...FEW_KEYS), (members, hash) => {
      const layout = ring(members, { vnodes: 8 });
      const ids = preferenceList(layout, hash, 99).map((index) => layout.placement.members[index].id);
      const heirs = members.map((_, at) => naiveRing(members, { vnodes: 8, down: ids.slice(0, at) }).ownerOf(hash));
      expect(ids).toEqual(heirs);
    });
    fc.assert(property, RUNS);
  });
});

describe('change', () => {
  test('neither order nor history matters', () => {
    const shuffled = anyMembers().chain((members) =>
      fc.tuple(fc.constant(members), fc.shuffledSubarray(members, { minLength: members.length })),
    );
    const property = fc.property(shuffled, ([members, reordered]) => {
      const first = ring(members);
      const joinedThenFailed = ring([{ id: 'a passing guest', weight: 2 }, ...reordered], {
        down: ['a passing guest'],
      });
      expect(moves(first, joinedThenFailed, FEW_KEYS)).toEqual([]);
      const second = ring(reordered);
      expect([...second.placement.points]).toEqual([...first.placement.points]);
      expect([...second.placement.owners]).toEqual([...first.placement.owners]);
      expect(signatureOf(OPTIONS, reordered)).toBe(signatureOf(OPTIONS, members));
    });
    fc.assert(property, RUNS);
  });

  test('the signature follows ids, weights and vnodes, and not addresses', () => {
    const member = { id: 'a', weight: 1, address: '10.0.0.1:80' };
    const signature = signatureOf(OPTIONS, [member]);
    expect(signatureOf(OPTIONS, [{ ...member, address: '10.0.0.2:80' }])).toBe(signature);
    expect(signatureOf(OPTIONS, [{ ...member, id: 'b' }])).not.toBe(signature);
    expect(signatureOf(OPTIONS, [{ ...member, weight: 2 }])).not.toBe(signature);
    expect(signatureOf({ ...OPTIONS, vnodes: 151 }, [member])).not.toBe(signature);
  });

  test('a join or leave anywhere in the list moves about K/N keys, all to or from that member', () => {
    const ratios = [];
    const property = fc.property(fc.integer({ min: 3, max: 30 }), fc.string(), fc.nat(), (count, prefix, pick) => {
      const members = equalMembers(count, prefix);
      const { id } = members[pick % count];
      const [small, large] = [ring(members.filter((one) => one.id !== id)), ring(members)];
      const joined = moves(small, large);
      expect([...new Set(joined.map(([, to]) => to))]).toEqual([id]);
      expect(joined.length).toBe(KEYS.filter((hash) => ownerOf(large, hash) === id).length);
      const ratio = joined.length / (KEYS.length / count);
      expect(ratio).toBeGreaterThan(0.5);
      expect(ratio).toBeLessThan(2);
      ratios.push(ratio);
    });
    fc.assert(property, RUNS);
    expect(average(ratios)).toBeCloseTo(1, 1);
  });

  test('a heavier member only gains keys', () => {
    const property = fc.property(anyMembers(2), ([first, ...others]) => {
      const moved = moves(ring([first, ...others]), ring([{ ...first, weight: first.weight + 2 }, ...others]));
      expect(moved.filter(([, to]) => to !== first.id)).toEqual([]);
    });
    fc.assert(property, RUNS);
  });

  test('with uneven weights, a failure spreads its keys over all the others and moves no more', () => {
    const members = [1, 5, 0.5, 2, 3].map((weight, index) => ({ id: `n${index}`, weight }));
    const moved = moves(ring(members), ring(members, { down: ['n3'] }));
    expect(new Set(moved.map(([from]) => from))).toEqual(new Set(['n3']));
    expect(new Set(moved.map(([, to]) => to))).toEqual(new Set(['n0', 'n1', 'n2', 'n4']));
  });
});

describe('balance at 150 vnodes', () => {
  test.each(['cache-', '10.0.0.', '127.0.0.1:900'])('deviates by under 10%% for ids %sN', (prefix) => {
    expect(deviation(equalMembers(10, prefix))).toBeLessThan(0.1);
  });

  // One ring's deviation is itself a random number around 1/sqrt(150), or 8%, so the bound is on the mean.
  test('deviates by under 10% on average, and ids that differ in one digit do as well as random ones', () => {
    const sample = (ids) => fc.sample(ids, { ...RUNS, numRuns: 100 }).map(deviation);
    const uuids = fc.uniqueArray(fc.uuid(), { minLength: 10, maxLength: 10 });
    const random = average(sample(uuids.map((ids) => ids.map((id) => ({ id, weight: 1 })))));
    const similar = average(sample(fc.uuid().map((prefix) => equalMembers(10, prefix))));
    expect(Math.max(random, similar)).toBeLessThan(0.1);
    expect(Math.abs(random - similar)).toBeLessThan(0.01);
  });
});

test('too many points or members are refused before anything is built', () => {
  expect(objectionTo({ ...OPTIONS, vnodes: 1000 }, equalMembers(4000))).toBeUndefined();
  expect(() => buildPlacement({ ...OPTIONS, vnodes: 1000 }, equalMembers(4001))).toThrow('4001000 points');
  expect(() => buildPlacement({ ...OPTIONS, vnodes: 1 }, equalMembers(MAX_MEMBERS + 1))).toThrow('limit of 10000');
});
