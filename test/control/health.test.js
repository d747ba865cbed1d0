import { setMaxListeners } from 'node:events';
import { expect, it } from 'vitest';
import { each, keys, owners, request } from '../support/client.js';
import { serve } from '../support/in-process.js';
import { CLI, configFor, FAST_CHECKS, writeConfig } from '../support/ringway.js';
import { accepts, freePort, startProcess, until } from '../support/system.js';
import { startUpstream, startUpstreams } from '../support/upstreams.js';

const HTTP_CHECKS = { ...FAST_CHECKS, path: '/healthz' };
const RARE_CHECKS = { interval: '1h', fall: 3 };
const some = keys(300);
const up = (proxy, upstream) => () => proxy.metric('upstream_up', { upstream });

it('takes a failing upstream out and back in, moving only its keys', async () => {
  const upstreams = await startUpstreams(3);
  const weighted = upstreams.map(({ entry }, index) => ({ ...entry, weight: index + 1 }));
  const proxy = await serve(configFor(weighted, { health: HTTP_CHECKS }));
  const before = await owners(proxy.port, some);

  upstreams[1].healthy = false;
  await expect.poll(up(proxy, 'b')).toBe(0);
  const during = await owners(proxy.port, some);
  expect(new Set(during.filter((_, index) => before[index] === 'b'))).toEqual(new Set(['a', 'c']));
  expect(during.filter((_, index) => before[index] !== 'b')).toEqual(before.filter((id) => id !== 'b'));
  expect(proxy.logs('upstream is down')).toMatchObject([{ upstream: 'b', cause: 'GET /healthz answered 503' }]);

  upstreams[1].healthy = true;
  await expect.poll(up(proxy, 'b')).toBe(1);
  expect(await owners(proxy.port, some)).toEqual(before);
  expect(await proxy.metric('rebalances_total', { reason: 'health' })).toBe(2);
});

it('needs `fall` failures and `rise` passes in a row', async () => {
  const script = [200, 500, 500, 200, 500, 500, 500, 200, 500, 200, 200];
  const seen = [];
  let proxy;
  const scripted = await startUpstream('a', async (_request, response) => {
    if (seen.length === 0) seen.push(undefined);
    else seen.push(await (await until(() => proxy)).metric('upstream_up'));
    response.writeHead(script[seen.length - 1] ?? 200).end();
  });
  proxy = await serve(configFor([scripted], { health: { ...FAST_CHECKS, path: '/check', rise: 2, fall: 3 } }));
  await until(() => seen.length > script.length);
  expect(seen.slice(1, script.length + 1)).toEqual([1, 1, 1, 1, 1, 1, 0, 0, 0, 0, 1]);
});

it('checks by TCP when no path is given', async () => {
  const [a, b] = await startUpstreams(2);
  const proxy = await serve(configFor([a, b], { health: FAST_CHECKS }));
  await b.stop();
  await expect.poll(up(proxy, 'b')).toBe(0);
  await b.start();
  await expect.poll(up(proxy, 'b')).toBe(1);
  expect(a.checks + a.requests).toBe(0);
});

it('counts refused connections toward `fall`, and fails no request meanwhile', async () => {
  const [a, b] = await startUpstreams(2);
  const proxy = await serve(configFor([a, b], { health: RARE_CHECKS }));
  await b.stop();
  expect(new Set(await owners(proxy.port, some))).toEqual(new Set(['a']));
  expect(await up(proxy, 'b')()).toBe(0);
  expect(await proxy.metric('diverted_requests_total', { reason: 'retry' })).toBeGreaterThanOrEqual(3);
});

it('marks nothing down for 500s or cancelled requests', async () => {
  const upstreams = await startUpstreams(2, (request, response) => {
    if (request.url !== '/hang') response.writeHead(500).end();
  });
  const proxy = await serve(configFor(upstreams, { health: RARE_CHECKS }));
  expect(await each(keys(20), async (key) => (await request(proxy.port, { key })).status)).toEqual(Array(20).fill(500));
  const cancel = new AbortController();
  setMaxListeners(20, cancel.signal);
  const hung = keys(20).map((key) =>
    request(proxy.port, { key, path: '/hang', signal: cancel.signal }).catch(() => {}),
  );
  await expect.poll(() => proxy.metric('upstream_in_flight')).toBe(20);
  cancel.abort();
  await Promise.all(hung);
  await expect.poll(() => proxy.metric('requests_total', { code: 499 })).toBe(20);
  expect(await proxy.metric('upstream_in_flight')).toBe(0);
  expect(await proxy.metric('upstream_up')).toBe(2);
});

it('sends everything to the tenth when nine are down', async () => {
  const upstreams = await startUpstreams(10);
  await Promise.all(upstreams.slice(0, 9).map((upstream) => upstream.stop()));
  const proxy = await serve(configFor(upstreams, { health: FAST_CHECKS }));
  expect(new Set(await owners(proxy.port, some))).toEqual(new Set(['j']));
});

it.each([
  ['try', 200],
  ['reject', 503],
])('with a wrong check path, allDown: %s answers %i and the log names the cause', async (allDown, status) => {
  const upstreams = await startUpstreams(2, (request, response) =>
    response.writeHead(request.url === '/' ? 200 : 404).end(),
  );
  const proxy = await serve(configFor(upstreams, { allDown, health: { ...FAST_CHECKS, path: '/wrong' } }));
  expect((await request(proxy.port, { key: 'x' })).status).toBe(status);
  expect(proxy.logs('every upstream is down')).toMatchObject([{ cause: 'GET /wrong answered 404', allDown }]);
});

it('is live but not ready until the upstreams have been checked', async () => {
  const held = [];
  const slow = await startUpstream('a', (_request, response) => held.push(response));
  const port = await freePort();
  const config = configFor(
    [slow],
    { health: { path: '/check', timeout: '30s' } },
    { admin: { listen: `127.0.0.1:${port}` } },
  );
  startProcess(process.execPath, [CLI, 'serve', '-c', writeConfig(config)]);
  await until(async () => held.length > 0 && (await accepts(port)));
  const status = async (path) => (await request(port, { path })).status;
  expect(await Promise.all(['/livez', '/readyz', '/metrics'].map(status))).toEqual([200, 503, 200]);
  held[0].end();
  await expect.poll(() => status('/readyz')).toBe(200);
});
