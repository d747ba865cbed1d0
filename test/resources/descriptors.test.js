import { execFileSync } from 'node:child_process';
import { readlinkSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { each, keys, owners, request } from '../support/client.js';
import { head, open } from '../support/raw.js';
import { configFor, FAST_CHECKS, ringway, serve, writeConfig } from '../support/ringway.js';
import { startStores } from '../support/stores.js';
import { until } from '../support/system.js';
import { describeWith, findTool } from '../support/tools.js';
import { startUpstreams } from '../support/upstreams.js';
import { pidsOf } from '../workers/two.js';

const limited = (config, count = 256) => serve(config, { launcher: [findTool('prlimit'), `--nofile=${count}`] });
const shortages = (proxy) => proxy.metric('shortages_total', { resource: 'descriptors' });
const complaints = (proxy) => proxy.logs().filter(({ resource }) => resource === 'descriptors');

/** Leaves these processes unable to open anything. The returned function ends that. */
function starve(...pids) {
  const set = (pid, count) => execFileSync(findTool('prlimit'), [`--pid=${pid}`, `--nofile=${count}:`]);
  for (const pid of pids) {
    // Node keeps /dev/null open, to have a descriptor with which to drop connections. All before it stay open too.
    let spare = 3;
    while (readlinkSync(`/proc/${pid}/fd/${spare}`) !== '/dev/null') spare++;
    set(pid, spare + 1);
  }
  return () => pids.map((pid) => set(pid, 256));
}

/** The status of an answer, or 0 for a close without one. */
const statusOn = (wire, text = head('GET /')) =>
  wire
    .send(text)
    .message()
    .then(
      ({ status }) => status,
      () => (wire.ended ? 0 : 'hang'),
    );

describeWith(['prlimit'], 'descriptors', () => {
  it('draw a warning where they cannot serve limits.connections, but not in check', async () => {
    const configWith = (connections) => configFor(['127.0.0.1:9'], {}, { limits: { connections } });
    const proxy = await limited(configWith(97));
    const warning = { field: 'limits.connections', cause: expect.stringContaining('limit of 256 serves only 96') };
    expect(proxy.logs('config warning')).toMatchObject([warning]);
    expect((await ringway(['check', '--strict', '-c', writeConfig(configWith(10_000_000))])).code).toBe(0);
    await proxy.reload(configWith(96));
    expect(JSON.parse((await request(proxy.adminPort, { path: '/api/status' })).body).warnings).toEqual([]);
    expect(await each(keys(96), () => statusOn(open(proxy.port)), 96)).toEqual(Array(96).fill(502));
  });

  describe.each([1, 2])('with %i workers', (workers) => {
    it('are kept from a crowd, which is refused and counted, while the rest goes on', async () => {
      const upstreams = await startUpstreams(3);
      const configOf = (listed) => configFor(listed, { health: FAST_CHECKS }, { workers });
      const proxy = await limited(configOf(upstreams.slice(0, 2)));
      const early = open(proxy.port);
      expect(await statusOn(early)).toBe(200);

      const crowd = await each(
        keys(520),
        async () => {
          const wire = open(proxy.port);
          return { wire, status: await statusOn(wire) };
        },
        4,
      );
      const refused = crowd.filter(({ status }) => status !== 200);
      expect(new Set(refused.map(({ status }) => status))).not.toContain('hang');
      expect(refused[0].status).toBe(503);
      expect(520 - refused.length).toBeGreaterThan(120 * workers);
      expect(await shortages(proxy)).toBe(refused.length);
      expect(await proxy.metric('refused_requests_total', { code: 503 })).toBe(refused.length);
      expect(complaints(proxy)[0]).toMatchObject({ limit: 256, msg: 'short of descriptors: a connection was refused' });

      await proxy.reload(configOf(upstreams));
      expect(await proxy.metric('upstream_up')).toBe(3);
      expect(await statusOn(early)).toBe(200);
      for (const { wire } of crowd) wire.socket.destroy();
      await expect.poll(() => proxy.metric('client_connections')).toBe(1);
      expect(new Set(await owners(proxy.port, keys(50)))).toEqual(new Set(['a', 'b', 'c']));
    });

    it('that run out for requests blame no upstream and move no key', async () => {
      const held = [];
      const upstreams = await startUpstreams(2, (_request, response) => held.push(response));
      const proxy = await limited(configFor(upstreams, { health: { ...FAST_CHECKS, fall: 1 } }, { workers }));
      const clients = keys(130 * workers).map(() => open(proxy.port));
      await expect
        .poll(async () => (await proxy.metric('client_connections')) + (await shortages(proxy)))
        .toBe(clients.length);
      const statuses = [];
      const answers = clients.map(async (wire, at) =>
        statuses.push(await statusOn(wire, head('GET /', `X-User: ${at}`))),
      );
      await until(() => statuses.length + held.length === clients.length);
      expect(statuses).toContain(503);
      expect(await proxy.metric('requests_total', { upstream: '', code: 503 })).toBeGreaterThan(30);
      for (const response of held) response.end();
      await Promise.all(answers);
      for (const { id } of upstreams) {
        expect(await proxy.metric('requests_total', { upstream: id })).toBe(
          await proxy.metric('requests_total', { upstream: id, code: 200 }),
        );
      }
      expect([await proxy.metric('diverted_requests_total'), await proxy.metric('rebalances_total')]).toEqual([0, 0]);
      expect(await proxy.metric('upstream_in_flight')).toBe(0);
    });

    it('that are all gone fail clients quickly, and come back by themselves', async () => {
      const proxy = await limited(
        configFor(await startUpstreams(2), { health: { ...FAST_CHECKS, fall: 1 } }, { workers }),
      );
      const early = open(proxy.port);
      await expect.poll(() => proxy.metric('client_connections')).toBe(1);
      for (const pids of workers === 1 ? [[proxy.child.pid]] : [pidsOf(proxy), [proxy.child.pid]]) {
        const before = complaints(proxy).length;
        const feed = starve(...pids);
        if (pids.length === workers) expect(await statusOn(early)).toBe(503);
        const statuses = await each(keys(20), () => statusOn(open(proxy.port)));
        expect(statuses.filter((status) => status !== 0 && status !== 503)).toEqual([]);
        await until(() => complaints(proxy).length > before);
        feed();
        await expect
          .poll(async () => new Set(await each(keys(8), () => statusOn(open(proxy.port)))))
          .toEqual(new Set([200]));
      }
      expect(await shortages(proxy)).toBeGreaterThan(0);
      expect([proxy.logs('upstream is down'), proxy.logs('worker ended')]).toEqual([[], []]);
    });
  });

  it('are taken from idle upstream connections before a client is refused', async () => {
    const held = [];
    const upstreams = await startUpstreams(1, (_request, response) =>
      held.length < 70 ? held.push(response) : response.end(),
    );
    const proxy = await limited(configFor(upstreams, { timeouts: { keepAlive: '1h' } }));
    const burst = Promise.all(keys(70).map(() => request(proxy.port)));
    await until(() => held.length === 70);
    for (const response of held) response.end();
    await burst;
    expect(await each(keys(130), () => statusOn(open(proxy.port)), 2)).toEqual(Array(130).fill(200));
  });

  it('are not all taken by a crowd on the admin listener, where the longest idle make way', async () => {
    const proxy = await limited(configFor(await startUpstreams(1)));
    const crowd = [];
    for (const _ of keys(250)) {
      crowd.push(open(proxy.adminPort));
      expect(await statusOn(crowd.at(-1), head('GET /readyz'))).toBe(200);
    }
    expect(await each(keys(100), () => statusOn(open(proxy.port)), 2)).toEqual(Array(100).fill(200));
    expect([crowd[0].ended, crowd.at(-1).ended]).toEqual([true, false]);
  });

  it('of an empty worker are used while another is full', async () => {
    const proxy = await limited(configFor(await startUpstreams(1), {}, { workers: 2 }));
    await until(async () =>
      (await each(keys(8), () => statusOn(open(proxy.port)), 1)).every((status) => status !== 200),
    );
    process.kill(pidsOf(proxy)[0], 'SIGKILL');
    await until(() => pidsOf(proxy).length === 3);
    expect(await each(keys(20), () => statusOn(open(proxy.port)), 1)).toEqual(Array(20).fill(200));
  });

  it('are waited for by a reload, which is reported once', async () => {
    const upstreams = await startUpstreams(2);
    const proxy = await limited(configFor(upstreams.slice(0, 1)));
    const feed = starve(proxy.child.pid);
    writeConfig(configFor(upstreams), proxy.file);
    await expect.poll(() => proxy.logs('reload failed')).toMatchObject([{ cause: expect.stringContaining('EMFILE') }]);
    const seen = complaints(proxy).length;
    await until(() => complaints(proxy).length > seen + 3);
    feed();
    await until(() => proxy.logs('reloaded')[0]);
    await expect.poll(() => proxy.metric('upstream_up').catch(() => {})).toBe(2);
    expect(await proxy.metric('config_reloads_total', { result: 'failure' })).toBe(1);
  });

  it('are waited for by a worker that must be replaced', async () => {
    const proxy = await limited(configFor(await startUpstreams(1), {}, { workers: 2 }));
    const feed = starve(proxy.child.pid);
    for (const pid of pidsOf(proxy)) process.kill(pid, 'SIGKILL');
    await until(() => proxy.logs('a worker could not start')[0]);
    const seen = complaints(proxy).length;
    await until(() => complaints(proxy).length > seen + 4);
    feed();
    await until(() => pidsOf(proxy).length === 4);
    expect((await request(proxy.port)).status).toBe(200);
    // A start that failed is no crash, and does not make the wait longer.
    expect(proxy.logs('worker ended')).toMatchObject([{ backoff: 100 }, { backoff: 100 }]);
    expect(await proxy.metric('worker_restarts_total')).toBe(2);
  });

  it('do not make a miss of an object, or a success of a delete, whose previous owner could not be asked', async () => {
    const stores = await startStores(2);
    const configOf = (store) =>
      configFor([store], { key: 'path', handoff: { window: '1h' }, timeouts: { keepAlive: '1h' } });
    stores[0].objects.set('/x', { bytes: 'old', version: '' });
    const proxy = await limited(configOf(stores[0]));
    await proxy.reload(configOf(stores[1]));
    const client = open(proxy.port);
    expect(await statusOn(client, head('POST /y'))).toBe(404);
    starve(proxy.child.pid);
    expect([await statusOn(client, head('GET /x')), await statusOn(client, head('DELETE /x'))]).toEqual([503, 503]);
  });
});
