import { expect, it, onTestFinished, vi } from 'vitest';
import { Health } from '../../src/control/health.js';
import { rawUpstream } from '../support/raw.js';

it.each([
  [0, 54_000],
  [0.75, 63_000],
])('moves the next check by up to a tenth of the interval: a draw of %d gives %i ms', async (draw, delay) => {
  const upstream = await rawUpstream('a');
  const address = { host: '127.0.0.1', port: Number(upstream.address.split(':')[1]) };
  vi.spyOn(Math, 'random').mockReturnValue(draw);
  const timers = vi.spyOn(globalThis, 'setTimeout');
  onTestFinished(() => vi.restoreAllMocks());
  const health = new Health(address, { interval: 60_000, timeout: 20_000, rise: 1, fall: 1 }, 0, () => {});
  onTestFinished(() => health.stop());
  await health.checked;
  expect(timers.mock.calls.map(([, ms]) => Math.round(ms))).toContain(delay);
});
