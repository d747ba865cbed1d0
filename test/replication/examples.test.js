// The files in config/ for stores and caches, with only their ports and folders changed.
import { execFile } from 'node:child_process';
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { expect, it } from 'vitest';
import { parse } from 'yaml';
import { each, keys, request } from '../support/client.js';
import { serve } from '../support/in-process.js';
import { startNginx } from '../support/nginx.js';
import { configFor } from '../support/ringway.js';
import { accepts, freePort, startProcess, tempFolder, until } from '../support/system.js';
import { describeWith, findTool } from '../support/tools.js';
import { startUpstream } from '../support/upstreams.js';

/** `changes` maps a port or a folder to the one to use. */
function example(name, changes) {
  const text = readFileSync(new URL(`../../config/${name}`, import.meta.url), 'utf8');
  return text.replace(/\b[89]0\d\d\b|\/var\/lib\/store/g, (found) => changes[found] ?? expect.unreachable(found));
}

const portsOf = (servers) => Object.fromEntries(servers.map(({ port }, index) => [9001 + index, port]));

describeWith(['nginx'], 'stores.yaml and store.nginx.conf', () => {
  it('move the objects of a store that leaves, whatever their names and sizes', async () => {
    const stores = [];
    while (stores.length < 4) {
      const store = await startNginx(({ port, folder }) => {
        mkdirSync(join(folder, 'objects'));
        return example('store.nginx.conf', { 9001: port, '/var/lib/store': 'objects' });
      });
      stores.push(store);
    }
    const config = { ...parse(example('stores.yaml', { 8080: 0, ...portsOf(stores) })), admin: false };
    const proxy = await serve(config);
    const paths = ['/index.html', '/a/b/index.html', '/user%3A1', '/large', ...keys(12, '/a/object')];
    const bodyOf = (path) => (path === '/large' ? 'x'.repeat(1_100_000) : path);
    for (const path of paths)
      expect((await request(proxy.port, { method: 'PUT', path, body: bodyOf(path) })).status).toBe(201);
    const held = ({ folder }) =>
      readdirSync(join(folder, 'objects'), { recursive: true, withFileTypes: true }).filter((one) => one.isFile())
        .length;
    expect(held(stores[3])).toBeGreaterThan(0);

    config.pools.objects.upstreams.pop();
    await proxy.reload(config);
    await expect.poll(() => proxy.metric('rebalancer_pending')).toBe(0);
    expect(stores.map(held)).toEqual([16, 16, 16, 0]);
    for (const path of paths) expect((await request(proxy.port, { path })).body === bodyOf(path), path).toBe(true);
    expect(proxy.logs().filter(({ field }) => field?.match(/^(pools|state)/))).toEqual([]);
  });
});

function vclFile(name, changes) {
  const file = join(tempFolder(), name);
  writeFileSync(file, example(`varnish/${name}`, changes));
  return file;
}

async function startVarnish(id, file) {
  const [port, work] = [await freePort(), join(tempFolder(), 'work')];
  const args = ['-F', '-a', `127.0.0.1:${port}`, '-f', file, '-n', work, '-T', '127.0.0.1:0', '-j', 'none'];
  const small = ['-s', 'malloc,8m', '-p', 'vsl_space=1m', '-p', 'thread_pool_min=10'];
  const run = startProcess(findTool('varnishd'), [...args, ...small], { stopSignal: 'SIGTERM' });
  await until(async () => {
    if (run.child.exitCode !== null) throw new Error(`varnishd exited: ${run.stderr}`);
    return run.stderr.includes('Child starts') && accepts(port);
  });
  const admin = (...words) => promisify(execFile)(findTool('varnishadm'), ['-n', work, '-t', '30', ...words]);
  return { port, admin, entry: { id, address: `127.0.0.1:${port}` } };
}

describeWith(['varnishd'], 'the files in varnish/', () => {
  it('warm a new cache with no fetch from the origin, keep ages, purge both copies, and end', async () => {
    let [edition, fetches] = ['first', 0];
    const origin = await startUpstream('origin', (_request, response) => {
      fetches++;
      response.setHeader('Cache-Control', 'max-age=3600').setHeader('Age', 1000).end(edition);
    });
    const normal = vclFile('cache.vcl', { 9000: origin.port });
    const old = await Promise.all(['cache-1', 'cache-2'].map((id) => startVarnish(id, normal)));
    const oldRing = await serve(parse(example('varnish/old-ring.yaml', { 8081: 0, ...portsOf(old) })));
    const added = await startVarnish('cache-3', vclFile('warming.vcl', { 8081: oldRing.port }));
    const proxy = await serve(configFor(old, { key: 'uri' }));
    const send = (method, paths) => each(paths, (path, agent) => request(proxy.port, { method, path, agent }));
    const distinct = async (field, ...args) => [...new Set((await send(...args)).map((answer) => answer[field]))];
    const paths = keys(60, '/page');
    await send('GET', paths);

    await proxy.reload(configFor([...old, added], { key: 'uri' }));
    const ages = (await send('GET', paths)).map(({ headers }) => Number(headers.age));
    expect(await oldRing.metric('requests_total')).toBeGreaterThan(10);
    expect(fetches).toBe(60);
    expect(Math.min(...ages)).toBeGreaterThanOrEqual(1000);

    edition = 'second';
    expect(await distinct('status', 'PURGE', paths)).toEqual([200]);
    expect(await distinct('body', 'GET', paths)).toEqual(['second']);
    expect(fetches).toBe(120);

    // Without the old ring, a purge cannot be made whole, and says so.
    await oldRing.close();
    expect((await request(added.port, { method: 'PURGE', path: '/page' })).status).toBe(503);

    await added.admin('vcl.load', 'normal', normal);
    await added.admin('vcl.use', 'normal');
    expect(await distinct('body', 'GET', paths)).toEqual(['second']);
    expect(fetches).toBe(120);
    edition = 'third';
    expect(await distinct('status', 'PURGE', paths)).toEqual([200]);
    expect(await distinct('body', 'GET', paths)).toEqual(['third']);
  });
});
