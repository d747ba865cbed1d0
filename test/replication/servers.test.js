// Replicas, handoff and migrate in front of nginx as a WebDAV store, and Varnish as a cache.

import { readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { each, keepSending, keys, request } from '../support/client.js';
import { serve } from '../support/in-process.js';
import { startNginx } from '../support/nginx.js';
import { configFor, FAST_CHECKS, writeConfig } from '../support/ringway.js';
import { startStores } from '../support/stores.js';
import { accepts, freePort, startProcess, tempFolder, until } from '../support/system.js';
import { describeWith, findTool } from '../support/tools.js';
import { reportOf, withKeys } from './moving.js';

const replicas = { count: 3, writeQuorum: 2 };

async function several(count, start) {
  const servers = [];
  for (const id of keys(count, 'server')) {
    const server = await start();
    servers.push(Object.assign(server, { entry: { id, address: `127.0.0.1:${server.port}` } }));
  }
  return servers;
}

function startWebDav() {
  return startNginx(
    ({ port }) => `server { listen 127.0.0.1:${port}; root objects; dav_methods PUT DELETE; create_full_put_path on; }`,
  );
}

async function startVarnish(origin) {
  const [port, folder] = [await freePort(), tempFolder()];
  const file = join(folder, 'cache.vcl');
  writeFileSync(
    file,
    `vcl 4.1;
     backend origin { .host = "127.0.0.1"; .port = "${origin.port}"; }
     sub vcl_recv { if (req.method == "PURGE") { return (purge); } }`,
  );
  const args = ['-F', '-a', `127.0.0.1:${port}`, '-f', file, '-n', join(folder, 'work'), '-T', 'none', '-j', 'none'];
  const small = ['-s', 'malloc,8m', '-p', 'vsl_space=1m', '-p', 'thread_pool_min=10'];
  const run = startProcess(findTool('varnishd'), [...args, ...small], { stopSignal: 'SIGTERM' });
  return Object.assign(run, { port });
}

function sender({ port }) {
  return (method, paths) =>
    each(paths, async (path, agent) => {
      const { status, body } = await request(port, { method, path, agent, body: method === 'PUT' ? path : undefined });
      return status === 200 ? body : status;
    });
}

describeWith(['nginx'], 'WebDAV stores', () => {
  it('loses no acknowledged write and fails no read when one of four is killed under load', async () => {
    const stores = await several(4, startWebDav);
    const proxy = await serve(configFor(stores, { key: 'path', replicas, health: FAST_CHECKS }));
    const written = [];
    const stop = keepSending(async (turn, agent) => {
      const path = `/object-${turn}`;
      const { status } = await request(proxy.port, { method: 'PUT', path, body: path, agent });
      written.push(path);
      const earlier = written[(turn * 7919) % written.length];
      const reads = await Promise.all([path, earlier].map((one) => request(proxy.port, { path: one, agent })));
      return `${status} ${reads[0].body === path} ${reads[1].body === earlier}`;
    });
    await until(() => written.length > 200);
    await stores[1].stop();
    const before = written.length;
    await until(async () => written.length > before + 300 && (await proxy.metric('rebalances_total')) > 0);
    expect(new Set(await stop())).toEqual(new Set(['201 true true']));
    expect(await sender(proxy)('GET', written)).toEqual(written);
  });

  it.each([
    [1, {}],
    [3, { replicas }],
  ])('with %i of each object, hands off to a fifth store and then migrates its share', async (count, pool) => {
    const stores = await several(5, startWebDav);
    const configOf = (listed, more) => configFor(listed, { key: 'path', ...pool, ...more });
    const handoff = { window: '1h' };
    const [old, next] = [configOf(stores.slice(0, 4), { handoff }), configOf(stores, { handoff })];
    const proxy = await serve(old);
    const send = sender(proxy);
    const paths = keys(300, '/object');
    const [deleted, kept] = [paths.slice(0, 40), paths.slice(40)];
    const expected = [...deleted.map(() => 404), ...kept];
    const settled = () => expect.poll(() => proxy.metric('upstream_in_flight')).toBe(0);
    await send('PUT', paths);
    await settled();

    await proxy.reload(next);
    expect(await send('GET', paths)).toEqual(paths);
    expect(new Set(await send('DELETE', deleted))).toEqual(new Set([204]));
    await settled();
    expect(await send('GET', paths)).toEqual(expected);

    const migrate = () => reportOf(writeConfig(old), writeConfig(next), ...withKeys(paths));
    const { copied, failed } = await migrate();
    expect(failed).toEqual([]);
    expect(Math.abs(copied / (kept.length * count) - 1 / 5)).toBeLessThan(0.08);
    expect(readdirSync(join(stores[4].folder, 'objects'))).toHaveLength(copied);
    expect(await migrate()).toMatchObject({ copied: 0, present: copied });

    await proxy.reload(configOf(stores));
    const diverted = await proxy.metric('diverted_requests_total');
    expect(await send('GET', paths)).toEqual(expected);
    expect(await proxy.metric('diverted_requests_total')).toBe(diverted);
  });
});

describeWith(['varnishd'], 'Varnish caches', () => {
  it('clears every replica of a cached object with one PURGE', async () => {
    const [origin] = await startStores(1);
    const caches = await several(3, () => startVarnish(origin));
    for (const cache of caches) {
      await until(() => {
        if (cache.child.exitCode !== null) throw new Error(`varnishd exited: ${cache.stderr}`);
        return accepts(cache.port);
      });
    }
    const proxy = await serve(configFor(caches, { key: 'path', replicas }));
    const page = { path: '/page', headers: { Host: 'site.test' } };
    const publish = (text) => origin.objects.set(page.path, { bytes: Buffer.from(text), version: '' });
    const cached = () => Promise.all(caches.map(async ({ port }) => (await request(port, page)).body));
    publish('old');
    await cached();
    publish('new');
    expect(await cached()).toEqual(['old', 'old', 'old']);
    expect((await request(proxy.port, { ...page, method: 'PURGE' })).status).toBe(200);
    await expect.poll(() => proxy.metric('upstream_in_flight')).toBe(0);
    expect(await cached()).toEqual(['new', 'new', 'new']);
  });
});
