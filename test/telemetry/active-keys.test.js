import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { expect, test } from 'vitest';
import { crc32, hashText, murmur3 } from '../../src/placement/hashes.js';
import { ActiveKeys } from '../../src/telemetry/active-keys.js';

const WINDOW = 60_000;

function setUp() {
  const clock = { now: 0 };
  const keys = new ActiveKeys(WINDOW, () => clock.now);
  const bytes = Buffer.from('user:????');
  const send = (count, first = 0) => {
    for (let id = first; id < first + count; id++) {
      bytes.writeUInt32BE(id, 5);
      keys.record(murmur3(bytes, 0, 9), crc32(bytes, 0, 9));
    }
  };
  return { clock, keys, send };
}

const relativeError = (found, expected) => Math.abs(found / expected - 1);

test.each([0, 1, 1000, 100_000])('%i keys, each sent twice, are counted exactly', (count) => {
  const { keys, send } = setUp();
  send(count);
  send(count);
  expect(keys.count()).toBe(count);
  const { scale, murmur } = keys.sample();
  expect([scale, murmur.length]).toEqual([1, count]);
});

test('keys that share one hash stay apart, and a sample holds both hashes', () => {
  const { keys } = setUp();
  const pairs = [
    [0, 0],
    [0, 1],
    [hashText(murmur3, ''), 1],
  ];
  for (const pair of pairs) keys.record(...pair);
  const { murmur, crc } = keys.sample();
  expect([...murmur].map((hash, at) => [hash, crc[at]]).sort()).toEqual(pairs);
});

test('beyond that the count is within 2%, for all keys and for a tenth of the ring', () => {
  const { keys, send } = setUp();
  for (let sent = 200_000; sent <= 2_000_000; sent += 200_000) {
    send(200_000, sent - 200_000);
    expect(relativeError(keys.count(), sent)).toBeLessThan(0.02);
  }
  const { scale, murmur } = keys.sample();
  expect(scale).toBeGreaterThan(1);
  expect(relativeError(murmur.filter((hash) => hash < 2 ** 32 / 10).length * scale, 200_000)).toBeLessThan(0.02);
});

test('three million keys take 4 MiB', async () => {
  setFlagsFromString('--expose-gc');
  const collect = runInNewContext('gc');
  const held = () => {
    collect();
    return process.memoryUsage().arrayBuffers;
  };
  held();
  const before = held();
  const { keys, send } = setUp();
  send(3_000_000);
  await expect.poll(() => held() - before).toBeLessThan(5 * 2 ** 20);
  expect(relativeError(keys.count(), 3_000_000)).toBeLessThan(0.02);
});

test('a key is active for one window after its last request', () => {
  const { clock, keys, send } = setUp();
  send(100);
  clock.now = WINDOW / 2;
  send(30);
  const countAt = (now) => {
    clock.now = now;
    return [keys.count(), keys.sample().murmur.length];
  };
  expect(countAt(WINDOW)).toEqual([100, 100]);
  expect(countAt(WINDOW + 100)).toEqual([30, 30]);
  expect(countAt(WINDOW * 1.5 + 100)).toEqual([0, 0]);
});

test('the count stays exact while keys come and go', () => {
  const { clock, keys, send } = setUp();
  for (let round = 0; round < 8; round++) {
    clock.now += WINDOW + 100;
    send(100_000, round * 100_000);
    expect(keys.count()).toBe(100_000);
  }
});

test.each([true, false])('the count is exact again after a flood (scraped meanwhile: %s)', (scraped) => {
  const { clock, keys, send } = setUp();
  send(1_000_000);
  for (let round = 0; round < 8; round++) {
    clock.now += WINDOW / 2;
    send(5000);
    if (scraped) keys.count();
  }
  const { scale, murmur } = keys.sample();
  expect([scale, murmur.length]).toEqual([1, 5000]);
});

test('clearing forgets the keys and the sampling', () => {
  const { keys, send } = setUp();
  send(300_000);
  keys.clear();
  send(7);
  expect(keys.count()).toBe(7);
});
