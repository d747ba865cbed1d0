import fc from 'fast-check';
import { expect, test } from 'vitest';
import { jumpHash } from '../../src/placement/jump.js';

const jump = (key, buckets) => jumpHash(Number(key >> 32n), Number(BigInt.asUintN(32, key)), buckets);

/** The paper's function, in true 64-bit arithmetic. */
function reference(key, buckets, bucket = 0) {
  const state = BigInt.asUintN(64, key * 2862933555777941757n + 1n);
  const next = Math.floor((bucket + 1) * (2 ** 31 / Number((state >> 33n) + 1n)));
  return next < buckets ? reference(state, buckets, next) : bucket;
}

test.each([
  [1n, 1, 0],
  [42n, 57, 43],
  [0xdead10ccn, 666, 361],
  [256n, 1024, 520],
  [128n, 100_000_000, 38_172_097],
  [2n ** 64n - 1n, 128, 92],
])('key %s of %i buckets is in %i, as in other implementations', (key, buckets, expected) => {
  expect(jump(key, buckets)).toBe(expected);
});

test('agrees with 64-bit arithmetic', () => {
  const buckets = fc.oneof(fc.integer({ min: 1, max: 1000 }), fc.integer({ min: 1, max: 2 ** 31 - 1 }));
  const agrees = (key, count) => void expect(jump(key, count)).toBe(reference(key, count));
  fc.assert(fc.property(fc.bigInt(0n, 2n ** 64n - 1n), buckets, agrees), { numRuns: 20_000 });
});

test('carries when adding 1 overflows the low half', () => {
  let inverse = 1n;
  for (let step = 0; step < 5; step++) inverse = BigInt.asUintN(32, inverse * (2n - 2862933555777941757n * inverse));
  const key = 2n ** 32n - inverse;
  expect(BigInt.asUintN(32, key * 2862933555777941757n)).toBe(0xffffffffn);
  expect(jump(key, 2 ** 31 - 1)).toBe(reference(key, 2 ** 31 - 1));
});
