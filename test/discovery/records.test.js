import { networkInterfaces } from 'node:os';
import { expect, it } from 'vitest';
import { keys, owners, request } from '../support/client.js';
import { hostRecord, startDns } from '../support/dnsmasq.js';
import { serve } from '../support/in-process.js';
import { configFor, ringway, writeConfig } from '../support/ringway.js';
import { describeWith } from '../support/tools.js';
import { discovering, idsOf, SERVICE, srvRecords, startPods } from './pods.js';

const hasIpv6 = Object.values(networkInterfaces()).some((list) => list.some(({ address }) => address === '::1'));
const some = keys(100);

describeWith(['dnsmasq'], 'DNS records', () => {
  it('takes each A record for an upstream', async () => {
    const pods = await startPods(3);
    const dns = await startDns(pods.map(({ ip }) => hostRecord(SERVICE, ip)));
    const proxy = await serve(discovering(dns, { port: pods[0].port }));
    expect(await idsOf(proxy)).toEqual(pods.map(({ ip, port }) => `${ip}:${port}`));
    expect(new Set(await owners(proxy.port, some))).toEqual(new Set(pods.map(({ ip }) => ip)));
  });

  it.skipIf(!hasIpv6)('reaches IPv6 upstreams by AAAA and by SRV', async () => {
    const [pod] = await startPods(1, ['::1']);
    const dns = await startDns([hostRecord(SERVICE, pod.ip), srvRecords([pod])]);
    const proxy = await serve(discovering(dns, { type: 'AAAA', port: pod.port }));
    expect([await idsOf(proxy), await owners(proxy.port, ['k'])]).toEqual([[`[::1]:${pod.port}`], ['::1']]);
    await proxy.reload(discovering(dns));
    expect([await idsOf(proxy), await owners(proxy.port, ['k'])]).toEqual([[pod.name], ['::1']]);
  });

  it('uses the lowest SRV priority, without weights, and tells ports apart', async () => {
    const [a, b, c] = await startPods(3);
    const dns = await startDns(srvRecords([{ ...a, weight: 90 }, b, { ...b, port: 1 }, { ...c, priority: 1 }]));
    const proxy = await serve(discovering(dns));
    expect(await idsOf(proxy)).toEqual([a.name, `${b.name}:1`, `${b.name}:${b.port}`].sort());
    expect(await proxy.metric('upstream_share', { upstream: a.name })).toBeCloseTo(1 / 3, 1);
  });

  it('takes 200 SRV records, which do not fit a datagram', async () => {
    const [pod] = await startPods(1);
    const pods = keys(200, 'pod').map((name) => ({ ...pod, name: `${name}.${SERVICE}` }));
    const proxy = await serve(discovering(await startDns(srvRecords(pods)), { interval: '1s' }));
    await expect.poll(() => idsOf(proxy)).toEqual(pods.map(({ name }) => name).sort());
    expect(new Set(await owners(proxy.port, some))).toEqual(new Set([pod.ip]));
  });

  it('follows a plain host name, and keeps its last address when DNS fails', async () => {
    const [old, next] = await startPods(2);
    const dns = await startDns([]);
    const top = { dns: { resolvers: dns.address, interval: '30ms' } };
    await dns.publish([hostRecord('web.test', old.ip)]);
    const proxy = await serve(configFor([`web.test:${old.port}`], {}, top));
    expect(await owners(proxy.port, ['k'])).toEqual([old.ip]);
    await dns.publish([hostRecord('web.test', next.ip)]);
    await expect.poll(() => owners(proxy.port, ['k'])).toEqual([next.ip]);
    await dns.publish([]);
    await dns.asked('web.test');
    expect(new Set(await owners(proxy.port, some))).toEqual(new Set([next.ip]));
    expect(await proxy.metric('rebalances_total')).toBe(0);
  });

  it('fails requests to a host name that its resolvers do not know, until they do', async () => {
    const [pod] = await startPods(1);
    const dns = await startDns([]);
    const top = { dns: { resolvers: dns.address, interval: '30ms' } };
    const proxy = await serve(configFor([`web.test:${pod.port}`], {}, top));
    expect((await request(proxy.port, { key: 'k' })).status).toBe(502);
    await expect.poll(() => proxy.logs('a host name does not resolve')).toMatchObject([{ name: 'web.test' }]);
    await dns.publish([hostRecord('web.test', pod.ip)]);
    await expect.poll(() => owners(proxy.port, ['k'])).toEqual([pod.ip]);
  });

  it('gives lookup and plan the upstreams that the proxy has', async () => {
    const pods = await startPods(3);
    const dns = await startDns(srvRecords(pods));
    const proxy = await serve(discovering(dns));
    const names = (await owners(proxy.port, some)).map((ip) => pods.find((pod) => pod.ip === ip).name);
    const { stdout } = await ringway(['lookup', '-c', proxy.file, ...some]);
    expect(stdout).toBe(some.map((key, at) => `${key}\t${names[at]}\n`).join(''));

    const next = writeConfig(discovering(dns, {}, { upstreams: [{ id: 'extra', address: '127.0.0.1:1' }] }));
    const plan = await ringway(['plan', proxy.file, next]);
    for (const { name } of pods) expect(plan.stdout).toMatch(new RegExp(`${name} +extra`));

    await dns.publish([]);
    const failed = await ringway(['lookup', '-c', proxy.file, 'k']);
    expect(failed).toMatchObject({ code: 1, stderr: expect.stringMatching(/pool app .* look-up failed.*app\.test/) });
  });
});
