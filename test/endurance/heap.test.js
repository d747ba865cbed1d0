import { expect, it } from 'vitest';
import { startProcess } from '../support/system.js';

/** Makes objects that outlive a collection, which is what grows the young generation. It stands in for the timer. */
const PROGRAM = `
  import { getHeapSpaceStatistics } from 'node:v8';
  import { capYoungGeneration } from '${new URL('../../dist/util/heap.js', import.meta.url)}';
  let check = () => {};
  globalThis.setInterval = (callback) => ((check = callback), { unref() {} });
  if (process.env.CAP) capYoungGeneration();
  const kept = new Array(100_000);
  for (let count = 0; count < 5_000_000; count++) {
    kept[count % kept.length] = { count };
    if (count % 10_000 === 0) check();
  }
  const space = getHeapSpaceStatistics().find(({ space_name }) => space_name === 'new_space');
  console.log((space.space_used_size + space.space_available_size) / 2 ** 20);
`;

async function youngMebibytes(env) {
  const run = startProcess(process.execPath, ['--input-type=module', '-e', PROGRAM], { env });
  expect(await run.exited, run.stderr).toBe(0);
  return Number(run.stdout);
}

it('stops the young generation at 8 MiB, unless its size has been set', async () => {
  expect(await youngMebibytes({})).toBeGreaterThan(12);
  expect(await youngMebibytes({ CAP: '1' })).toBeLessThan(9);
  expect(await youngMebibytes({ CAP: '1', NODE_OPTIONS: '--max-semi-space-size=32' })).toBeGreaterThan(12);
});
