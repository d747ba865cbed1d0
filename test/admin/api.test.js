import { expect, it } from 'vitest';
import { countChanged, each, keys, owners, request } from '../support/client.js';
import { serve } from '../support/in-process.js';
import { configFor, FAST_CHECKS } from '../support/ringway.js';
import { startUpstreams } from '../support/upstreams.js';
import { api, GUARDED, TOKEN } from './api.js';

async function setUp(pool = {}, top = GUARDED) {
  const upstreams = await startUpstreams(3);
  const proxy = await serve(configFor(upstreams, pool, top));
  const call = (...args) => api(proxy.adminPort, ...args);
  const listed = async () => (await call('status')).pools[0].upstreams;
  return { upstreams, proxy, call, listed };
}

it('reports requests, shares, states and the rebalance that a failure causes', async () => {
  const { upstreams, proxy, call, listed } = await setUp({ health: { ...FAST_CHECKS, path: '/healthz' } });
  await owners(proxy.port, keys(90));
  const before = await listed();
  expect(before.map(({ requests }) => requests)).toEqual(upstreams.map(({ requests }) => requests));
  expect(before.reduce((sum, { share }) => sum + share, 0)).toBeCloseTo(1);
  upstreams[1].healthy = false;
  await expect
    .poll(async () => (await listed())[1])
    .toMatchObject({ state: 'down', share: 0, reason: expect.stringContaining('503') });
  expect((await call('status')).rebalances).toMatchObject([
    { reason: 'health', left: ['b'], moved: expect.closeTo(before[1].share), remappedKeys: before[1].requests },
  ]);
});

it('lets no cache keep an answer', async () => {
  const { proxy } = await setUp();
  for (const path of ['/api/status', '/readyz', '/metrics'])
    expect((await request(proxy.adminPort, { path })).headers['cache-control']).toBe('no-store');
});

it.each(['ring', 'maglev'])('looks keys up as %s routes them', async (algorithm) => {
  const { proxy, call } = await setUp({ algorithm });
  const found = await each(keys(100), (key) => call('lookup', { key }));
  expect(found.map(({ owner }) => owner)).toEqual(await owners(proxy.port, keys(100)));
  await call('drain', { id: 'a' });
  expect(found.map(({ preference }) => preference.find((id) => id !== 'a'))).toEqual(
    await owners(proxy.port, keys(100)),
  );
});

it('samples the ring, where a drain changes only the slices of that upstream', async () => {
  const { call } = await setUp();
  const before = await call('ring');
  await call('drain', { id: 'a' });
  const after = await call('ring');
  expect(before.owners).toHaveLength(512);
  expect(new Set(before.owners.filter((id, index) => id !== after.owners[index]))).toEqual(new Set(['a']));
  expect(after.owners).not.toContain('a');
  expect(after.fingerprint).toBe((await call('status')).pools[0].fingerprint);
});

it('keeps a drain across a reload, and counts it under "admin"', async () => {
  const { upstreams, proxy, call } = await setUp();
  const before = await owners(proxy.port, keys(100));
  expect(await call('drain', { id: 'b' })).toMatchObject({ state: 'draining', drainedBy: 'admin', share: 0 });
  await proxy.reload(configFor(upstreams, { retries: 1 }, GUARDED));
  const drained = await owners(proxy.port, keys(100));
  expect(drained).not.toContain('b');
  expect(await proxy.metric('remapped_keys_total', { reason: 'admin' })).toBe(countChanged(before, drained));
  await call('undrain', { id: 'b' });
  expect(await owners(proxy.port, keys(100))).toEqual(before);
  expect(await proxy.metric('rebalances_total', { reason: 'admin' })).toBe(2);
});

it('wants the token for all but the probes and metrics', async () => {
  const { proxy, call, listed } = await setUp();
  for (const token of [null, 'wrong', TOKEN.slice(0, -1), `${TOKEN}x`]) {
    for (const [path, body] of [['status'], ['ring'], ['lookup?key=k'], ['drain', { id: 'a' }]]) {
      expect((await call(path, body, { token })).status).toBe(401);
    }
  }
  expect((await call('drain', { id: 'a' }, { headers: { Origin: 'http://127.0.0.1:1' } })).status).toBe(403);
  const statusWith = async (headers) => (await call('status', undefined, { headers })).status;
  for (const [site, status] of [
    ['same-origin', 200],
    ['none', 200],
    ['same-site', 403],
    ['cross-site', 403],
  ])
    expect(await statusWith({ 'Sec-Fetch-Site': site }), site).toBe(status);
  const token = Buffer.from(TOKEN).toString('latin1');
  for (const [scheme, status] of [
    ['bearer  ', 200],
    ['Basic ', 401],
    ['', 401],
  ])
    expect(await statusWith({ Authorization: scheme + token }), scheme).toBe(status);
  expect((await listed())[0].state).toBe('up');
  for (const path of ['/livez', '/readyz', '/metrics'])
    expect((await request(proxy.adminPort, { path })).status).toBe(200);
  const shell = await request(proxy.adminPort, { path: '/' });
  expect(shell.status).toBe(401);
  expect(shell.headers['content-security-policy']).toMatch(/default-src 'none'.*frame-ancestors 'none'/);
});

it('is read-only without a token, and only under a private name', async () => {
  const { proxy, call } = await setUp({}, {});
  expect(await call('status', undefined, { token: null })).toMatchObject({ status: 200, writable: false });
  for (const path of ['drain', 'undrain']) expect((await call(path, { id: 'a' })).status, path).toBe(403);
  const statusFor = async (Host) => (await call('status', undefined, { headers: { Host } })).status;
  const inside = [
    'ringway',
    'LOCALHOST:9901',
    '[::1]:1',
    'a.localhost',
    'a.b.svc',
    'a.b.svc.cluster.local',
    'a.internal',
  ];
  for (const name of inside) expect.soft(await statusFor(name), name).toBe(200);
  for (const name of ['a.example', ...inside.map((one) => `${one.replace(/:\d+$/, '')}.example`), 'a.xsvc', 'a.local'])
    expect.soft(await statusFor(name), name).toBe(403);
  expect((await request(proxy.adminPort, { path: '/' })).status).toBe(200);
  expect((await request(proxy.adminPort, { path: '/page/../server.js' })).status).toBe(404);
});

it('names what is wrong with bad input', async () => {
  const { call } = await setUp();
  for (const [path, body, status, error] of [
    ['lookup', {}, 400, 'key'],
    ['lookup', { key: 'k', replicas: 0 }, 400, 'replicas'],
    ['lookup', { key: 'k', colour: 1 }, 400, 'colour'],
    ['lookup', '{', 400, 'not JSON'],
    ['lookup', { key: 'k'.repeat(200_000) }, 413, '128 KiB'],
    ['ring?pool=apq', undefined, 404, 'app'],
    ['drain', { id: 'z' }, 404, 'no such upstream'],
    ['drain?id=a', undefined, 405, 'POST'],
    ['demo/add', {}, 404, 'no such path'],
  ]) {
    expect(await call(path, body)).toEqual({ status, error: expect.stringContaining(error) });
  }
});
