// Placement is a stored format. If one of these fails, a release would move every user's keys.
import { readFileSync } from 'node:fs';
import { crc32 as zlibCrc32 } from 'node:zlib';
import { expect, test } from 'vitest';
import { ALGORITHMS, buildPlacement } from '../../src/placement/algorithms.js';
import { crc32, hashText, murmur3 } from '../../src/placement/hashes.js';
import { layoutOf, preferenceList } from '../../src/placement/placement.js';
import { finish } from '../../src/util/steps.js';

const vectors = JSON.parse(readFileSync(new URL('../fixtures/placement-vectors.json', import.meta.url), 'utf8'));

test.each(Object.entries(vectors.murmur3))('murmur3 of %j, alone and inside other bytes', (text, expected) => {
  expect(hashText(murmur3, text)).toBe(expected);
  const padded = Buffer.from(`xyz${text}!`);
  expect(murmur3(padded, 3, padded.length - 1)).toBe(expected);
});

test('crc32 agrees with zlib', () => {
  for (const text of Object.keys(vectors.murmur3)) expect(hashText(crc32, text)).toBe(zlibCrc32(text));
});

test('every algorithm has vectors', () => {
  expect(new Set(vectors.pools.map(({ algorithm }) => algorithm))).toEqual(new Set(ALGORITHMS));
});

test.each(vectors.pools)('preference lists of $algorithm, pool %#', ({ members, answers, ...options }) => {
  const weighted = members.map((member) => ({ weight: 1, ...member }));
  const placement = finish(buildPlacement(options, weighted));
  const listOf = (key) =>
    preferenceList(layoutOf(placement), hashText(placement.hash, key), answers[key].split(' ').length);
  const found = Object.keys(answers).map((key) => [key, listOf(key).map((at) => placement.members[at].id)]);
  expect(Object.fromEntries(found.map(([key, ids]) => [key, ids.join(' ')]))).toEqual(answers);
});
