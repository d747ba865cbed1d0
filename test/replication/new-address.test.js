import { expect, it } from 'vitest';
import { startDnsServer } from '../support/dns-server.js';
import { serve } from '../support/in-process.js';
import { startStores } from '../support/stores.js';
import { until } from '../support/system.js';
import { at, configOf, paths, statuses, takeOver } from './objects.js';

const held = (stores) => stores.reduce((sum, { objects }) => sum + objects.size, 0);
const asked = (stores) => stores.reduce((sum, { requests }) => sum + requests, 0);

async function filled(listOf, pool, top) {
  const stores = await startStores(4);
  const proxy = await serve(configOf(listOf(stores), pool, top));
  const all = (method, some) => statuses(proxy, method, some);
  await all('PUT');
  return { proxy, stores, all, change: (listed) => proxy.reload(configOf(listed, pool, top)) };
}

it.each([
  ['alone', {}, 1],
  ['with replicas and workers', { replicas: { count: 2, writeQuorum: 2, readQuorum: 2 }, health: {} }, 2],
])('reads and deletes at the old addresses of ids until they are written off, %s', async (_name, pool, workers) => {
  const { proxy, stores, all, change } = await filled(([a, b]) => [a, b], pool, { workers });
  const [a, b, c, d] = stores;
  await change([at('a', c), at('b', d)]);
  expect(await all('GET')).toEqual([200]);
  expect(await all('DELETE', paths.slice(10))).toEqual([204]);
  expect([await all('GET', paths.slice(10)), held(stores)]).toEqual([[404], pool.replicas ? 20 : 10]);

  await Promise.all([a.stop(), b.stop()]);
  await until(() => proxy.logs('upstream written off').length === 2);
  const strangers = [await takeOver(a), await takeOver(b)];
  expect([await all('GET'), await all('DELETE'), strangers]).toEqual([[404], [404], [[], []]]);
  expect(proxy.logs('upstream written off')).toContainEqual(
    expect.objectContaining({ upstream: 'a', address: a.address }),
  );
  expect([await all('PUT'), await all('GET')]).toEqual([[201], [200]]);
});

it('writes off an old address that refuses one request, and spares the new one', async () => {
  const { proxy, stores, all, change } = await filled(([a]) => [a], { health: { fall: 1, interval: '1h' } });
  const [old, next] = stores;
  await change([at('a', next)]);
  await old.stop();
  await all('GET', [paths[0]]);
  const stranger = await takeOver(old);
  expect([await all('GET'), stranger, proxy.logs('upstream is down')]).toEqual([[404], [], []]);
  await until(() => proxy.logs('upstream written off')[0]);
});

it('writes off an old address that stopped before the change', async () => {
  const { stores, all, change } = await filled(([a]) => [a]);
  const [old, next] = stores;
  await old.stop();
  await all('GET', [paths[0]]);
  const stranger = await takeOver(old);
  await change([at('a', next)]);
  expect([await all('GET'), stranger]).toEqual([[404], []]);
});

it('checks the health of an old address', async () => {
  const { stores, all, change } = await filled(([a]) => [a], { health: { path: '/ready', interval: '20ms', fall: 1 } });
  const [old, next] = stores;
  for (const { objects } of [old, next]) objects.set('/ready', { bytes: '', version: '' });
  await change([at('a', next)]);
  await expect.poll(() => all('GET')).toEqual([200]);
  old.objects.delete('/ready');
  await expect.poll(() => all('GET')).toEqual([404]);
});

it('finds objects after two ids swap addresses', async () => {
  const { stores, all, change } = await filled(([a, b]) => [a, b]);
  await change([at('a', stores[1]), at('b', stores[0])]);
  expect([await all('GET'), await all('DELETE'), held(stores)]).toEqual([[200], [204], 0]);
});

it.each([
  ['twice', 2],
  ['and back', 0],
])('finds the latest copy after an address changes %s', async (_name, last) => {
  const { stores, all, change } = await filled(([a]) => [a]);
  await change([at('a', stores[1])]);
  await all('PUT', ['/later', paths[0]]);
  await change([at('a', stores[last])]);
  const before = stores[0].requests;
  expect(await all('GET', ['/later', paths[0]])).toEqual([200]);
  expect(stores[0].requests - before).toBe(last === 0 ? 2 : 0);
  expect([await all('GET'), await all('DELETE', ['/later', ...paths]), held(stores)]).toEqual([[200], [204], 0]);
});

it('finds objects on a disk that moved with its id during a window', async () => {
  const { stores, all, change } = await filled(([a]) => [a]);
  const [old, added, next] = stores;
  await change([old, added]);
  [next.objects, old.objects] = [old.objects, next.objects];
  await change([at('a', next), added]);
  expect([await all('GET'), await all('DELETE'), held(stores)]).toEqual([[200], [204], 0]);
});

it.each([
  ['its id is renamed', (store) => at('renamed', store)],
  ['its address is given by name', ({ port }) => ({ id: 'a', address: `store.test:${port}` })],
])('asks a store once when %s', async (_name, entryOf) => {
  const dns = await startDnsServer(() => ['127.0.0.1']);
  const { stores, all, change } = await filled(([a]) => [a], {}, { dns: { resolvers: [dns.address] } });
  await change([entryOf(stores[0])]);
  expect([await all('DELETE'), await all('GET'), asked(stores)]).toEqual([[204], [404], 3 * paths.length]);
});

it('keeps a missed delete from showing when the store is listed again under another id', async () => {
  const { proxy, stores, all, change } = await filled(([a]) => [a]);
  const [old, next] = stores;
  await change([next]);
  await old.stop();
  await until(() => proxy.logs('upstream written off')[0]);
  await all('DELETE', [paths[0]]);
  await old.start();
  await change([next, { ...at('renamed', old), drain: true }]);
  expect([await all('GET', [paths[0]]), await all('GET', paths.slice(1))]).toEqual([[404], [200]]);
});
