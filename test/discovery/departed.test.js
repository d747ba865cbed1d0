import { once } from 'node:events';
import { Agent, createServer } from 'node:http';
import { expect, it, onTestFinished } from 'vitest';
import { instanceConfig, startFleet } from '../fleet/fleet.js';
import { HOSTS, startHost } from '../library/host.js';
import { keys, owners, request } from '../support/client.js';
import { startDns } from '../support/dnsmasq.js';
import { startRedis } from '../support/redis.js';
import { FAST_CHECKS, serve } from '../support/ringway.js';
import { inOneTurn, until } from '../support/system.js';
import { describeWith } from '../support/tools.js';
import { pidsOf } from '../workers/two.js';
import { discovering, idsOf, SERVICE, srvRecords, startPods, upstreamsOf } from './pods.js';

const users = keys(40);
const PINNED = { affinity: { pin: {} } };
const NEVER_DOWN = { interval: '1h', fall: 1000 };
const writtenOff = (proxy) => until(() => proxy.logs('upstream written off')[0]);

/** Another service, at a pod's address. */
async function takeOver({ ip, port }, handle = (_request, response) => response.setHeader('X-Upstream', 'new').end()) {
  const server = createServer(handle);
  await once(server.listen(port, ip), 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  return server;
}

async function withSessions(pool, top, discover) {
  const [stays, leaves] = await startPods(2);
  const dns = await startDns(srvRecords([stays, leaves]));
  const proxy = await serve(discovering(dns, discover, { ...PINNED, ...pool }, top));
  const before = await owners(proxy.port, users);
  await until(async () => (await upstreamsOf(proxy))[1].sessions > 0);
  const depart = async () => {
    await dns.publish(srvRecords([stays]));
    await until(async () => (await upstreamsOf(proxy))[1].drainedBy === 'discovery');
  };
  return { stays, leaves, dns, proxy, before, depart, held: users.filter((_, at) => before[at] === leaves.ip) };
}

describeWith(['dnsmasq'], 'an upstream that has left DNS', () => {
  it.each([
    ['default checks', {}],
    ['no checks', false],
    ['rare checks', NEVER_DOWN],
  ])('loses its sessions to no other service at its address, with %s', async (_name, health) => {
    const { stays, leaves, proxy, depart, held } = await withSessions({ health });
    await depart();
    leaves.stop();
    await writtenOff(proxy);
    await takeOver(leaves);
    expect(await owners(proxy.port, users)).toEqual(users.map(() => stays.ip));
    expect(proxy.logs('upstream written off')).toMatchObject([
      { pool: 'app', upstream: leaves.name, cause: expect.stringContaining('ECONNREFUSED') },
    ]);
    expect(await proxy.metric('sessions_moved_total')).toBe(held.length);
    expect(proxy.logs('rebalance')).toMatchObject([{ reason: 'discovery', left: [leaves.name], remappedKeys: 0 }]);
  });

  it('is not kept if it was refusing connections when it left, and its sessions count as remapped', async () => {
    const { stays, leaves, dns, proxy, held } = await withSessions({ health: { ...FAST_CHECKS, fall: 1000 } });
    leaves.stop();
    await owners(proxy.port, [held[0]]);
    await dns.publish(srvRecords([stays]));
    await expect.poll(() => proxy.logs('rebalance')).toMatchObject([{ remappedKeys: held.length - 1 }]);
    expect(await idsOf(proxy)).toEqual([stays.name]);
  });

  it('is not kept if its address changed hands before the change in DNS had settled', async () => {
    const { stays, leaves, dns, proxy, held } = await withSessions({ health: false }, {}, { settle: '3s' });
    await dns.publish(srvRecords([stays]));
    await dns.asked(SERVICE);
    leaves.stop();
    await owners(proxy.port, [held[0]]);
    await takeOver(leaves);
    await until(() => proxy.logs('rebalance')[0]);
    expect(await owners(proxy.port, users)).toEqual(users.map(() => stays.ip));
  });

  it('keeps its sessions if it restarted while it was listed', async () => {
    const { leaves, dns, proxy, depart, held } = await withSessions({ health: false });
    leaves.stop();
    await owners(proxy.port, [held[0]]);
    await once(await takeOver(leaves), 'connection');
    await dns.asked(SERVICE);
    await depart();
    expect(await owners(proxy.port, [held[1]])).toEqual(['new']);
  });

  it('is no fallback when the rest are down, and returns only when it is listed', async () => {
    const { stays, leaves, dns, proxy, depart } = await withSessions({ health: { ...FAST_CHECKS, fall: 20 } });
    await depart();
    stays.stop();
    await until(() => proxy.logs('upstream is down')[0]);
    expect(new Set(await owners(proxy.port, users))).toEqual(new Set([leaves.ip]));
    leaves.stop();
    await owners(proxy.port, [users[0]]);
    await takeOver(leaves);
    // Until the new view is in force, there is nobody to try.
    expect((await owners(proxy.port, users)).filter((status) => status !== 502 && status !== 503)).toEqual([]);
    await expect.poll(async () => new Set(await owners(proxy.port, users))).toEqual(new Set([502]));
    await dns.publish(srvRecords([stays, leaves]));
    await expect.poll(() => owners(proxy.port, [users[0]])).toEqual(['new']);
  });

  it.each([
    ['the proxy', (config) => serve(config)],
    ['the middleware', ({ listen: _listen, admin: _admin, ...config }) => startHost(HOSTS.express, config)],
  ])('is not sent a request again by %s when an old connection breaks', async (_name, start) => {
    const [stays, leaves] = await startPods(2);
    leaves.stop();
    let hung;
    const old = await takeOver(leaves, ({ url, socket }, response) => {
      if (url === '/hang') hung = socket;
      else response.setHeader('X-Upstream', 'old').end();
    });
    const dns = await startDns(srvRecords([stays, leaves]));
    const { port, metric } = await start(discovering(dns, {}, PINNED));
    const key = users[(await owners(port, users)).indexOf('old')];
    const answer = request(port, { key, path: '/hang' });
    await until(() => hung);
    await dns.publish(srvRecords([stays]));
    await until(() => metric('rebalances_total'));
    old.close();
    await until(async () => !(await metric('upstream_up', { upstream: leaves.name })));
    await takeOver(leaves);
    hung.destroy();
    expect((await answer).headers['x-upstream']).toBe(stays.ip);
  });

  it('is dropped by a worker that was refused while the primary is frozen, then by all, and by a new one', async () => {
    const { stays, leaves, proxy, depart, held } = await withSessions(
      { health: false, affinity: { cookie: { secret: 'a-secret-that-is-long-enough-to-use' } }, retries: 0 },
      { workers: 2 },
    );
    const { headers } = await request(proxy.port, { key: held[0] });
    const agent = new Agent({ keepAlive: true });
    onTestFinished(() => agent.destroy());
    const session = { key: held[0], headers: { Cookie: headers['set-cookie'][0].split(';')[0] } };
    const ask = async (options) => {
      const { status, headers } = await request(proxy.port, { ...session, ...options });
      return headers['x-upstream'] ?? status;
    };
    await depart();
    expect(await ask({ agent })).toBe(leaves.ip);
    await inOneTurn(proxy, async () => {
      leaves.stop();
      expect(await ask({ agent })).toBe(502);
      await takeOver(leaves);
      expect(await ask({ agent })).toBe(stays.ip);
    });
    await until(async () => (await idsOf(proxy)).length === 1);
    expect([await ask(), await ask()]).toEqual([stays.ip, stays.ip]);
    process.kill(pidsOf(proxy)[0], 'SIGKILL');
    await until(() => pidsOf(proxy).length === 3);
    expect([await ask(), await ask()]).toEqual([stays.ip, stays.ip]);
    expect(proxy.logs('upstream written off')).toHaveLength(1);
  });

  it('is no fallback for a worker that was refused while the primary is frozen', async () => {
    const { stays, leaves, proxy, depart } = await withSessions({ health: FAST_CHECKS }, { workers: 2 });
    await depart();
    stays.stop();
    const agent = new Agent({ keepAlive: true });
    onTestFinished(() => agent.destroy());
    // With no key there is no pin to ask the primary for.
    const ask = async () => (await request(proxy.port, { agent })).status;
    await until(() => proxy.logs('rebalance').length === 2);
    expect(await ask()).toBe(200);
    await inOneTurn(proxy, async () => {
      leaves.stop();
      expect(await ask()).toBe(502);
      await takeOver(leaves);
      expect(await ask()).toBe(503);
    });
  });

  it('is dropped by the middleware too', async () => {
    const [stays, leaves] = await startPods(2);
    const dns = await startDns(srvRecords([stays, leaves]));
    const { listen: _listen, admin: _admin, ...config } = discovering(dns, {}, PINNED);
    const { port, metric } = await startHost(HOSTS.express, config);
    const held = users[(await owners(port, users)).indexOf(leaves.ip)];
    await dns.publish(srvRecords([stays]));
    await until(() => metric('rebalances_total'));
    expect(await owners(port, [held])).toEqual([leaves.ip]);
    leaves.stop();
    await owners(port, [held]);
    await takeOver(leaves);
    expect(await owners(port, users)).toEqual(users.map(() => stays.ip));
  });
});

describeWith(['dnsmasq', 'redis-server'], 'an upstream that has left DNS, in a fleet', () => {
  it('is not kept up by the votes of instances that still list it', async () => {
    const [stays, leaves] = await startPods(2);
    const [fresh, stale] = [await startDns(srvRecords([stays, leaves])), await startDns(srvRecords([stays, leaves]))];
    const redis = await startRedis();
    const configOf = (dns, health) =>
      instanceConfig(redis.config, [], { ...discovering(dns).pools.app, ...PINNED, health });
    const [proxy] = await startFleet(configOf(fresh, FAST_CHECKS), configOf(stale, NEVER_DOWN));
    await owners(proxy.port, users);
    await fresh.publish(srvRecords([stays]));
    await until(() => proxy.logs('rebalance')[0]);
    leaves.stop();
    await writtenOff(proxy);
    await takeOver(leaves);
    expect(await owners(proxy.port, users)).toEqual(users.map(() => stays.ip));
  });
});
