import { expect, it, onTestFinished, vi } from 'vitest';
import { PreviousLayouts } from '../../src/control/previous-layouts.js';
import { Resting } from '../../src/control/resting.js';
import { steadyNow } from '../../src/routing/slow-start.js';

const HOUR = 3_600_000;
const POOL = { algorithm: 'ring', vnodes: 10, key: [{ kind: 'path' }], handoff: { window: HOUR } };
const members = (ids) => [...ids].map((id) => ({ id, weight: 1, healthy: true, address: { host: id, port: 80 } }));

it.each([
  ['its window', {}, [1]],
  ['its window after the slow start of the newcomer', { slowStart: 2 * HOUR }, [3]],
  ['no time under another key', { key: [{ kind: 'uri' }] }, []],
  ['its window under the normal form of the path', { key: [{ kind: 'normalPath' }] }, [1]],
  ['no time without handoff', { handoff: undefined }, []],
])('an earlier layout is kept for %s', (_name, settings, hours) => {
  const layouts = new PreviousLayouts(() => {});
  onTestFinished(() => layouts.stop());
  layouts.advance(POOL, members('a'));
  layouts.advance({ ...POOL, ...settings }, members('ab'));
  expect(layouts.view.map(({ until }) => Math.round((until - steadyNow()) / HOUR))).toEqual(hours);
});

it('a previous owner rests for 5 s from its first failure', () => {
  vi.useFakeTimers();
  onTestFinished(() => void vi.useRealTimers());
  const seen = [];
  const resting = new Resting(() => seen.push(resting.has('here')));
  resting.add('here');
  vi.advanceTimersByTime(4999);
  resting.add('here');
  expect(seen).toEqual([true]);
  vi.advanceTimersByTime(1);
  expect(seen).toEqual([true, false]);
});
