import fc from 'fast-check';
import { expect, it } from 'vitest';
import { digestOf } from '../../src/routing/affinity/pins.js';
import { MemoryPins } from '../../src/state/memory-pins.js';
import { startProcess } from '../support/system.js';

const digest = (key) => digestOf({ bytes: Buffer.from(`${key}`), start: 0, end: `${key}`.length });

it('digests a key as the first half of its SHA-256', () => {
  expect(Buffer.from(digest('abc'), 'latin1').toString('hex')).toBe('ba7816bf8f01cfea414140de5dae2223');
});

it('behaves as a map in order of use, with expiry, through resizes', () => {
  const step = fc.tuple(fc.constantFrom('peek', 'put', 'put', 'wait', 'resize'), fc.nat(11), fc.constantFrom('a', 'b'));
  const property = fc.property(fc.array(step, { minLength: 100, maxLength: 200 }), (steps) => {
    let [now, max, evictions] = [0, 4, 0];
    const [pins, model] = [new MemoryPins({ ttl: 2500, max }, () => now), new Map()];
    for (const [action, key, id] of steps) {
      if (action === 'wait') now += 1000;
      for (const [old, { used }] of model) if (now - used > 2500) model.delete(old);
      if (action === 'resize') {
        max = key + 1;
        pins.configure({ ttl: 2500, max });
      }
      if (action === 'peek') expect(pins.peek(digest(key))).toBe(model.get(key)?.id);
      if (action === 'put') pins.put(digest(key), id);
      const holder = { put: id, peek: model.get(key)?.id }[action];
      if (holder) {
        model.delete(key);
        model.set(key, { id: holder, used: now });
      }
      for (; model.size > max; evictions++) model.delete(model.keys().next().value);
      expect(pins.evictions).toBe(evictions);
    }
  });
  fc.assert(property, { seed: 4, numRuns: 100 });
});

it('holds a million pins in under 100 MB', async () => {
  const script = `
    import { randomBytes } from 'node:crypto';
    import { MemoryPins } from '${new URL('../../dist/state/memory-pins.js', import.meta.url)}';
    const digests = randomBytes(16e6);
    const digest = (index) => digests.toString('latin1', index * 16, index * 16 + 16);
    const used = () => (gc(), process.memoryUsage().heapUsed + process.memoryUsage().arrayBuffers);
    const before = used();
    const pins = new MemoryPins({ ttl: 1e9, max: 1e6 });
    for (let index = 0; index < 1e6; index++) pins.put(digest(index), 'upstream-' + (index % 10));
    console.log(JSON.stringify({ bytes: used() - before, first: pins.peek(digest(0)), evictions: pins.evictions }));`;
  const run = startProcess(process.execPath, ['--expose-gc', '--input-type=module', '-e', script]);
  await run.exited;
  const { bytes, ...rest } = JSON.parse(run.stdout);
  expect(rest).toEqual({ first: 'upstream-0', evictions: 0 });
  expect(bytes).toBeLessThan(60e6);
});
