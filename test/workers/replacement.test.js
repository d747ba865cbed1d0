import { expect, it } from 'vitest';
import { each, keys, request } from '../support/client.js';
import { serve } from '../support/ringway.js';
import { startStores } from '../support/stores.js';
import { until } from '../support/system.js';
import { startUpstreams } from '../support/upstreams.js';
import { pidsOf, spreadOwners, withWorkers } from './two.js';

async function replace(proxy, pids) {
  const goal = pidsOf(proxy).length + pids.length;
  for (const pid of pids) process.kill(pid, 'SIGKILL');
  await until(() => pidsOf(proxy).length === goal);
}

it('keeps its counters, and waits longer each time a young worker ends', async () => {
  const proxy = await serve(withWorkers(await startUpstreams(2)));
  const before = await spreadOwners(proxy.port, keys(100));
  expect(await proxy.metric('requests_total')).toBe(100);
  for (let turn = 0; turn < 3; turn++) await replace(proxy, pidsOf(proxy).slice(-1));
  expect(proxy.logs('worker ended')).toMatchObject([100, 200, 400].map((backoff) => ({ backoff, cause: 'SIGKILL' })));
  expect(await proxy.metric('requests_total')).toBe(100);
  expect(await spreadOwners(proxy.port, keys(100))).toEqual(before);
  expect(await proxy.metric('requests_total')).toBe(200);
  expect(await proxy.metric('worker_restarts_total')).toBe(3);
  expect(await proxy.metric('workers')).toBe(2);
});

it('returns on the same port with its pins after all have died', async () => {
  const upstreams = await startUpstreams(3);
  const configOf = (listed) => withWorkers(listed, { affinity: { pin: {} } });
  const proxy = await serve(configOf(upstreams.slice(0, 2)));
  const pinned = await spreadOwners(proxy.port, keys(100));
  await proxy.reload(configOf(upstreams));
  await replace(proxy, pidsOf(proxy));
  expect(await spreadOwners(proxy.port, keys(100))).toEqual(pinned);
  expect((await request(proxy.adminPort, { path: '/readyz' })).status).toBe(200);
});

it('gives replacements the previous owners for handoff', async () => {
  const [stores, paths] = [await startStores(2), keys(50, '/object')];
  const configOf = (store) => withWorkers([store], { key: 'path', handoff: { window: '1h' } });
  const proxy = await serve(configOf(stores[0]));
  await each(paths, (path) => request(proxy.port, { method: 'PUT', path, body: path }));
  await proxy.reload(configOf(stores[1]));
  await replace(proxy, pidsOf(proxy));
  expect(await each(paths, async (path) => (await request(proxy.port, { path })).body)).toEqual(paths);
  expect(await proxy.metric('handoff_reads_total', { result: 'hit' })).toBe(50);
});

it("stops counting a dead worker's open exchanges", async () => {
  const proxy = await serve(withWorkers(await startUpstreams(1, () => {})));
  const open = Promise.allSettled(keys(4).map((key) => request(proxy.port, { key })));
  await expect.poll(() => proxy.metric('upstream_in_flight')).toBe(4);
  await replace(proxy, pidsOf(proxy));
  await open;
  expect([await proxy.metric('upstream_in_flight'), await proxy.metric('client_connections')]).toEqual([0, 0]);
});
