import { once } from 'node:events';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { expect, it, onTestFinished } from 'vitest';
import { request } from '../support/client.js';
import { serve } from '../support/in-process.js';
import { rawUpstream } from '../support/raw.js';
import { FAST_CHECKS } from '../support/ringway.js';
import { startStores } from '../support/stores.js';
import { tempFolder, until } from '../support/system.js';
import { configOf, paths, statuses, takeOver } from './objects.js';

const HTTP_CHECKS = { ...FAST_CHECKS, path: '/healthz' };
const writtenOff = (proxy) => until(() => proxy.logs('upstream written off')[0]);

/** Every object is on `old`. */
async function filled(pool, top) {
  const [old, next, third] = await startStores(3);
  const proxy = await serve(configOf([old], pool, top));
  const all = (method, some) => statuses(proxy, method, some);
  await all('PUT');
  const change = (listed, more) => proxy.reload(configOf(listed, { ...pool, ...more }, top));
  return { proxy, old, next, third, all, change };
}

it.each([
  ['default checks', {}, 1],
  ['no checks', false, 1],
  ['rare checks and two workers', { interval: '1h' }, 2],
])("sends nothing to another service at a previous owner's address, with %s", async (_name, health, workers) => {
  const { proxy, old, next, third, all, change } = await filled({ health }, { workers });
  await change([next]);
  expect(await all('GET')).toEqual([200]);
  await old.stop();
  await writtenOff(proxy);
  const asked = await takeOver(old);
  await change([next, third], { retries: 1 });
  expect([await all('GET'), await all('DELETE'), asked]).toEqual([[404], [404], []]);
  expect(proxy.logs('upstream written off')).toMatchObject([
    { upstream: 'a', cause: expect.stringContaining('ECONNREFUSED') },
  ]);
  expect(proxy.logs('rebalance')).toMatchObject([{ reason: 'config' }, { reason: 'config' }]);
});

it.each(['GET', 'DELETE'])('writes off a previous owner that refuses one %s', async (method) => {
  const { proxy, old, next, all, change } = await filled();
  await change([next]);
  await old.stop();
  await all(method, [paths[0]]);
  const asked = await takeOver(old);
  await writtenOff(proxy);
  expect([await all('GET'), asked]).toEqual([[404], []]);
});

it('writes off one that stopped before it was removed', async () => {
  const { proxy, old, next, all, change } = await filled();
  await old.stop();
  await all('GET', [paths[0]]);
  await change([next]);
  const asked = await takeOver(old);
  expect([await all('GET'), asked]).toEqual([[404], []]);
  await writtenOff(proxy);
});

it.each([
  ['on', {}],
  ['turned on by the same reload', { handoff: undefined }],
])('keeps one that restarted before it was removed, with handoff %s', async (_name, pool) => {
  const { old, next, all, change } = await filled(pool);
  await old.stop();
  await all('GET', [paths[0]]);
  await old.start();
  if (!('handoff' in pool)) await once((await once(old.server, 'connection'))[0], 'close');
  await change([next], { handoff: { window: '1h' } });
  expect(await all('GET')).toEqual([200]);
});

it('does not go on to a previous owner that was written off while the owner was being asked', async () => {
  const { proxy, old, next, all, change } = await filled();
  await change([next]);
  const waiting = new Promise((resolve) => {
    next.instead = (_request, response) => resolve(response);
  });
  const answer = all('GET', [paths[0]]);
  const response = await waiting;
  await old.stop();
  await writtenOff(proxy);
  const asked = await takeOver(old);
  response.writeHead(404).end();
  expect([await answer, asked]).toEqual([[404], []]);
  expect(await proxy.metric('requests_total', { code: 503 })).toBe(0);
});

it('takes one back that is listed again, without what was deleted meanwhile', async () => {
  const { proxy, old, next, all, change } = await filled();
  await change([next]);
  await old.stop();
  await writtenOff(proxy);
  await all('DELETE', [paths[0]]);
  await old.start();
  await change([next, { ...old.entry, drain: true }]);
  expect([await all('GET', [paths[0]]), await all('GET', paths.slice(1))]).toEqual([[404], [200]]);
});

it('does not return to the old address of an id that was listed at another', async () => {
  const { proxy, old, next, third, all, change } = await filled();
  await change([next]);
  await old.stop();
  await writtenOff(proxy);
  const asked = await takeOver(old);
  await change([next, { id: old.id, address: third.address, drain: true }]);
  await change([next]);
  expect([await all('GET'), asked, third.requests]).toEqual([[404], [], paths.length]);
});

it('writes off one whose Unix socket is gone', async () => {
  const path = join(tempFolder(), 'store.sock');
  const server = createServer((_request, response) => response.end());
  onTestFinished(() => server.close().closeAllConnections());
  await once(server.listen(path), 'listening');
  const [next] = await startStores(1);
  const proxy = await serve(configOf([`unix:${path}`]));
  await proxy.reload(configOf([next]));
  await once(server.close(), 'close');
  expect((await writtenOff(proxy)).cause).toContain('ENOENT');
});

it('goes on asking one whose check answers 503', async () => {
  const { old, next, all, change } = await filled({ health: HTTP_CHECKS });
  await change([next]);
  old.healthy = false;
  const goal = old.checks + 4;
  await until(() => old.checks > goal);
  expect(await all('GET')).toEqual([200]);
});

it('leaves one alone while it fails its check otherwise, and asks it again soon, whatever the interval', async () => {
  const { old, next, all, change } = await filled({ health: { path: '/ready', interval: '1h', fall: 1, rise: 1 } });
  await change([next]);
  await expect.poll(() => all('GET')).toEqual([404]);
  old.objects.set('/ready', { bytes: '', version: '' });
  await expect.poll(() => all('GET')).toEqual([200]);
});

it('does not make every read wait for one that cannot be reached', async () => {
  const [store] = await startStores(1);
  // It accepts, but never answers the TLS greeting.
  const mute = { id: 'mute', address: `https://${(await rawUpstream('mute')).address}` };
  const pool = { timeouts: { connect: '500ms' } };
  const proxy = await serve(configOf([mute], pool));
  await proxy.reload(configOf([{ ...mute, drain: true }, store], pool));
  const failures = () => proxy.metric('upstream_failures_total', { upstream: 'mute', cause: 'timeout' });
  for (const path of paths.slice(0, 3)) {
    expect((await request(proxy.port, { path })).status).toBe(404);
    expect(await failures()).toBe(1);
  }
});

it.each([
  ['path', 'normalPath', 'ring'],
  ['normalPath', 'path', 'nginx'],
])('finds objects where the key %s put them, under %s and %s', async (from, to, algorithm) => {
  const stores = await startStores(3);
  const escaped = paths.flatMap((path) => [1, 2, 3].map((number) => `${path}%3A${number}`));
  const change = (count, key) => proxy.reload(configOf(stores.slice(0, count), { key, algorithm }));
  const proxy = await serve(configOf(stores.slice(0, 2), { key: from, algorithm }));
  await statuses(proxy, 'PUT', escaped.slice(0, 20));
  await change(3, from);
  await statuses(proxy, 'PUT', escaped.slice(20, 40));
  await change(3, to);
  await statuses(await serve(configOf(stores, { key: to, algorithm })), 'PUT', escaped.slice(40));
  await change(1, to);
  expect([await statuses(proxy, 'GET', escaped), await statuses(proxy, 'DELETE', escaped)]).toEqual([[200], [204]]);
  expect(stores.map(({ objects }) => objects.size)).toEqual([0, 0, 0]);
});
