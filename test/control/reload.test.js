import { once } from 'node:events';
import { mkdirSync, renameSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, it } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { stringify } from 'yaml';
import { keepSending, keys, owners, request } from '../support/client.js';
import { configFor, FAST_CHECKS, serve, writeConfig } from '../support/ringway.js';
import { tempFolder, until } from '../support/system.js';
import { startUpstreams } from '../support/upstreams.js';

const health = { ...FAST_CHECKS, path: '/healthz' };
const some = keys(200);
const servedBy = (proxy) => async () => (await request(proxy.port, { key: 'x' })).body;

it('drops no request through many reloads', async () => {
  const upstreams = await startUpstreams(4);
  const proxy = await serve(configFor(upstreams, { health }));
  const stop = keepSending((turn, agent) => request(proxy.port, { key: `k${turn}`, method: 'POST', body: 'x', agent }));
  for (let round = 0; round < 20; round++) {
    const sent = stop.results.length;
    await proxy.reload(configFor(upstreams.toSpliced(round % 4, 1), { health }));
    await until(() => stop.results.length > sent + 20);
  }
  expect((await stop()).filter(({ status }) => status !== 200)).toEqual([]);
  expect(await proxy.metric('rebalances_total', { reason: 'config' })).toBe(20);
});

it('keeps WebSockets and downloads going, even to an upstream that was removed', async () => {
  let download;
  const [a, b] = await startUpstreams(2, (request, response, { id }) => {
    if (request.url !== '/download') return response.end(id);
    download = response;
    response.write('first ');
  });
  new WebSocketServer({ server: a.server }).on('connection', (ws) => ws.on('message', (data) => ws.send(data)));
  const proxy = await serve(configFor([a]));
  const ws = new WebSocket(`ws://127.0.0.1:${proxy.port}/`);
  const downloaded = request(proxy.port, { path: '/download' });
  await Promise.all([once(ws, 'open'), until(() => download)]);

  await proxy.reload(configFor([b]));
  expect(await servedBy(proxy)()).toBe('b');
  ws.send('still here');
  expect(String(await once(ws, 'message').then(([data]) => data))).toBe('still here');
  download.end('second');
  expect((await downloaded).body).toBe('first second');
  expect(await proxy.metrics()).not.toContain('upstream="a"');
  ws.terminate();
});

it('keeps health and counters across a reload', async () => {
  const upstreams = await startUpstreams(2);
  const proxy = await serve(configFor(upstreams, { health }));
  await owners(proxy.port, some);
  upstreams[0].healthy = false;
  await expect.poll(() => proxy.metric('upstream_up')).toBe(1);
  await proxy.reload(configFor(upstreams, { health: { ...health, interval: '1h', fall: 100 } }));
  expect(new Set(await owners(proxy.port, some))).toEqual(new Set(['b']));
  expect(await proxy.metric('requests_total', { code: 200 })).toBe(400);
  expect(await proxy.metric('rebalances_total', { reason: 'config' })).toBe(0);
});

it('lets a new upstream in on its first passing check, as a config change', async () => {
  const [a, b] = await startUpstreams(2);
  const settings = { health: { ...health, rise: 1000 } };
  const proxy = await serve(configFor([a], settings));
  b.healthy = false;
  await proxy.reload(configFor([a, b], settings));
  expect(new Set(await owners(proxy.port, some))).toEqual(new Set(['a']));
  b.healthy = true;
  await expect.poll(() => proxy.logs('rebalance')).toMatchObject([{ reason: 'config', joined: ['b'] }]);
});

it('takes up a change of only the key, or only a timeout', async () => {
  const upstreams = await startUpstreams(3, (request, response) => request.url === '/hang' || response.end());
  const proxy = await serve(configFor(upstreams));
  await proxy.reload(configFor(upstreams, { key: 'path' }));
  expect(new Set(await owners(proxy.port, some)).size).toBe(1);
  await expect.poll(() => proxy.logs('rebalance')[0]?.moved).toBeCloseTo(2 / 3, 1);
  await proxy.reload(configFor(upstreams, { key: 'path', timeouts: { response: '50ms' } }));
  expect((await request(proxy.port, { path: '/hang', method: 'POST' })).status).toBe(504);
});

it('moves no key when an id gets a new address, or the list is reordered', async () => {
  const [a, b, c] = await startUpstreams(3);
  const proxy = await serve(configFor([a, b], { health }));
  const before = await owners(proxy.port, some);
  await proxy.reload(configFor([{ id: 'b', address: c.address }, a], { health }));
  expect(await owners(proxy.port, some)).toEqual(before.map((id) => (id === 'b' ? 'c' : id)));
  expect(await proxy.metric('rebalances_total')).toBe(0);
});

it('notices a write in place, a rename over the file and a swapped symlink, every time', async () => {
  const upstreams = await startUpstreams(2);
  const folder = tempFolder();
  const file = join(folder, 'ringway.yaml');
  const swap = (config, version) => {
    mkdirSync(join(folder, `..${version}`));
    writeFileSync(join(folder, `..${version}`, 'ringway.yaml'), stringify(config));
    symlinkSync(`..${version}`, join(folder, '..tmp'));
    renameSync(join(folder, '..tmp'), join(folder, '..data'));
  };
  swap(configFor([upstreams[1]]), 'first');
  symlinkSync('..data/ringway.yaml', file);
  const proxy = await serve(undefined, { file });
  const rename = (config) => writeConfig(config, file);
  for (const [step, save] of [
    swap,
    swap,
    rename,
    rename,
    (config) => writeFileSync(file, stringify(config)),
  ].entries()) {
    save(configFor([upstreams[step % 2]]), step);
    await expect.poll(servedBy(proxy)).toBe(upstreams[step % 2].id);
  }
});

it('keeps the running config while the file is empty, broken or gone', async () => {
  const [a, b] = await startUpstreams(2);
  const proxy = await serve(configFor([a]));
  const next = stringify(configFor([b]));
  await proxy.reload('');
  await proxy.reload(next.slice(0, next.indexOf('address')));
  await proxy.reload(next.replace('health', 'helth'));
  rmSync(proxy.file);
  await expect.poll(() => proxy.logs('reload failed').at(-1).cause).toContain('no such file');
  const causes = proxy.logs('reload failed').map(({ cause }) => cause.replace(dirname(proxy.file), ''));
  expect(causes).toContain('/ringway.yaml:6: pools.app.helth: unknown key; did you mean "health"?');
  expect(await proxy.metric('config_reloads_total', { result: 'failure' })).toBe(causes.length);
  expect(await servedBy(proxy)()).toBe('a');
  writeFileSync(proxy.file, next);
  await expect.poll(servedBy(proxy)).toBe('b');
});

it('says when a change needs a restart, and applies none of it', async () => {
  const [a, b] = await startUpstreams(2);
  const proxy = await serve(configFor([a]));
  await proxy.reload(configFor([b], {}, { listen: ['127.0.0.1:0', '127.0.0.1:0'] }));
  expect(proxy.logs('reload failed')[0].cause).toMatch(/listen: this change needs a restart/);
  expect(await servedBy(proxy)()).toBe('a');
});

it('adds and removes whole pools', async () => {
  const [a, b] = await startUpstreams(2);
  const one = configFor([a]);
  const proxy = await serve(one);
  await proxy.reload({ ...one, pools: { other: configFor([b]).pools.app } });
  expect(await servedBy(proxy)()).toBe('b');
  expect(await proxy.metrics()).not.toContain('pool="app"');
});

it('reloads a large file, which is parsed in a thread, and reports its errors alike', async () => {
  const [a] = await startUpstreams(1);
  const many = keys(300).map((id) => ({ id, address: a.address }));
  const proxy = await serve(configFor([a]));
  await proxy.reload(configFor(many, { vnodes: 10 }));
  expect(await proxy.metric('upstream_up')).toBe(300);
  await proxy.reload(configFor([...many, { ...many[0] }]));
  expect(proxy.logs('reload failed')[0].cause).toMatch(/:608: pools.app.upstreams\[300\]: duplicate id "key-0"/);
});
