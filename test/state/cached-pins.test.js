import { expect, it } from 'vitest';
import { CachedPins } from '../../src/state/cached-pins.js';
import { digest, PINS } from './states.js';

const key = digest('key');

/** A cache whose backend answers when the test says so. */
function cache() {
  const calls = [];
  const backend = { available: false, send: (requests) => new Promise((answer) => calls.push({ requests, answer })) };
  return { pins: new CachedPins(PINS, backend), backend, calls };
}

it.each([
  ['takes the answer to a refresh', undefined, 'b'],
  ['does not let that answer undo a move that was made meanwhile', 'c', 'c'],
])('%s', async (_name, movedTo, holder) => {
  const { pins, backend, calls } = cache();
  pins.claim(key, 'a');
  backend.available = true;
  const resync = pins.resync(false);
  await expect.poll(() => calls[0]?.requests).toEqual([[key, 'a', undefined, 0]]);
  if (movedTo) pins.moved(key, movedTo);
  calls[0].answer([['found', 'b', 0]]);
  await resync;
  expect(pins.peek(key)).toBe(holder);
});

it('gives no time to the move of a guess, which would then outrank the pin of record', async () => {
  const { pins, backend, calls } = cache();
  pins.claim(key, 'a');
  pins.claim(key, 'b', 'a');
  backend.available = true;
  void pins.resync(false);
  await expect.poll(() => calls[0]?.requests).toEqual([[key, 'b', 'a', 0]]);
});
