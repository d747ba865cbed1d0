import { expect, it } from 'vitest';
import { each, keys, request } from '../support/client.js';
import { serve } from '../support/in-process.js';
import { configFor } from '../support/ringway.js';
import { startStores } from '../support/stores.js';

const paths = keys(100, '/object');

async function filled(count, window = '1h') {
  const stores = await startStores(4);
  const configOf = (listed) => configFor(listed, { key: 'path', handoff: { window } });
  const proxy = await serve(configOf(stores.slice(0, count)));
  const all = (method, some = paths) =>
    each(
      some,
      async (path, agent) =>
        (await request(proxy.port, { method, path, agent, body: method === 'PUT' ? path : undefined })).status,
    );
  await all('PUT');
  return { proxy, stores, all, change: (listed) => proxy.reload(configOf(listed)) };
}

it('finds objects through several changes, even on an upstream that was removed', async () => {
  const { proxy, stores, all, change } = await filled(2);
  await change(stores.slice(0, 3));
  const later = keys(50, '/later');
  await all('PUT', later);
  await change(stores.slice(1));
  await change(stores.slice(3));
  expect(new Set(await all('GET', [...paths, ...later]))).toEqual(new Set([200]));
  expect(await proxy.metric('handoff_reads_total', { result: 'hit' })).toBe(150);
  expect(await all('GET', ['/never'])).toEqual([404]);
  expect(await proxy.metric('handoff_reads_total', { result: 'miss' })).toBe(1);
});

it.each(['DELETE', 'PURGE'])('sends %s to previous owners too', async (method) => {
  const { stores, all, change } = await filled(2);
  await change(stores.slice(1));
  expect(new Set(await all(method))).toEqual(new Set([204]));
  expect(stores.map(({ objects }) => objects.size)).toEqual([0, 0, 0, 0]);
});

it('does not bring back what a previous owner was not there to delete', async () => {
  const { stores, all, change } = await filled(1);
  await change([stores[1]]);
  stores[0].instead = (request) => request.socket.destroy();
  expect(await all('DELETE', [paths[0]])).toEqual([404]);
  stores[0].instead = (_request, response) => response.writeHead(500).end();
  expect(await all('DELETE', [paths[1]])).toEqual([503]);
  stores[0].instead = undefined;
  expect(await all('GET', paths.slice(0, 3))).toEqual([404, 404, 200]);
});

it("gives the owner's own answer when the previous one is gone, or the owner fails", async () => {
  const { stores, all, change } = await filled(1);
  await change([stores[1]]);
  stores[1].instead = (_request, response) => response.writeHead(500).end();
  expect(new Set(await all('GET'))).toEqual(new Set([500]));
  stores[1].instead = undefined;
  await stores[0].stop();
  expect(new Set(await all('GET'))).toEqual(new Set([404]));
});

it("passes on a previous owner's word on the object, and nothing else that it says", async () => {
  const { stores, all, change } = await filled(1);
  await change([stores[1]]);
  for (const [said, seen] of [
    [206, 206],
    [304, 304],
    [412, 412],
    [416, 416],
    [400, 404],
    [401, 404],
    [403, 404],
    [500, 404],
  ]) {
    stores[0].instead = (_request, response) => response.writeHead(said).end();
    expect(await all('GET', [paths[0]]), said).toEqual([seen]);
  }
});

it('stops when the window ends', async () => {
  const { stores, all, change } = await filled(1, '200ms');
  await change([stores[1]]);
  await expect.poll(() => all('GET', [paths[0]])).toEqual([404]);
  expect(stores[0].objects.size).toBe(100);
});
