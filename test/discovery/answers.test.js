// DNS as servers really answer.
import packet from 'dns-packet';
import { expect, it } from 'vitest';
import { randomFrom } from '../../loadtest/random.js';
import { keys, owners, request } from '../support/client.js';
import { startDnsServer } from '../support/dns-server.js';
import { serve } from '../support/in-process.js';
import { FAST_CHECKS, ringway } from '../support/ringway.js';
import { until } from '../support/system.js';
import { discovering, idsOf, SERVICE, startPods } from './pods.js';

const some = keys(200);
const idsFor = (pods) => pods.map(({ ip, port }) => `${ip}:${port}`).sort();
const ipsOf = (pods) => pods.map(({ ip }) => ip);

function sampler(seed) {
  const random = randomFrom(seed);
  return (items, count) =>
    items
      .map((item) => [random.below(1e9), item])
      .sort(([a], [b]) => a - b)
      .slice(0, count)
      .map(([, item]) => item);
}

async function lookUps(dns, count) {
  const goal = dns.queries.length + count;
  await until(() => dns.queries.length >= goal);
}

it.each([
  ['gives three shuffled records without EDNS, and does not say so', ({ edns }, ips, pick) => pick(ips, edns ? 6 : 3)],
  ['truncates over UDP', ({ tcp }, ips) => (tcp ? ips : { data: ips.slice(0, 2), flags: packet.TRUNCATED_RESPONSE })],
  ['does not know EDNS', ({ edns }, ips) => (edns ? { flags: 1 } : ips)],
  [
    'is preceded by packets that are not its answer',
    (_query, ips) => ({
      data: ips,
      before: [
        () => Buffer.from('garbage'),
        (reply) => ({ ...reply, id: reply.id ^ 1, answers: reply.answers.slice(0, 1) }),
        (reply) => ({ ...reply, questions: [{ name: 'other.test', type: 'A' }], answers: reply.answers.slice(0, 1) }),
      ],
    }),
  ],
])('takes all six upstreams, steadily, from a server that %s', async (name, answer) => {
  const [pods, pick] = [await startPods(6), sampler(name)];
  const dns = await startDnsServer((query) => answer(query, ipsOf(pods), pick));
  const proxy = await serve(discovering(dns, { port: pods[0].port }));
  await lookUps(dns, 10);
  expect([await idsOf(proxy), await proxy.metric('rebalances_total')]).toEqual([idsFor(pods), 0]);
});

it('goes on to the next server when one fails or is silent', async () => {
  const pods = await startPods(1);
  const servers = await Promise.all([() => ({ flags: 2 }), () => {}, () => ipsOf(pods)].map(startDnsServer));
  const proxy = await serve(discovering({ address: servers.map(({ address }) => address) }, { port: pods[0].port }));
  await expect.poll(() => idsOf(proxy)).toEqual(idsFor(pods));
  await lookUps(servers[2], 3);
  expect(servers.slice(0, 2).map(({ queries }) => queries.length)).toEqual([1, 1]);
});

it('with linger, moves no key over a random 8 of 12, from the start and in lookup too', async () => {
  const [pods, pick] = [await startPods(12), sampler('eight')];
  const dns = await startDnsServer(() => pick(ipsOf(pods), 8));
  const proxy = await serve(discovering(dns, { port: pods[0].port, linger: '1m' }));
  expect(await idsOf(proxy)).toEqual(idsFor(pods));
  const before = await owners(proxy.port, some);
  await lookUps(dns, 50);
  expect([await owners(proxy.port, some), await proxy.metric('rebalances_total')]).toEqual([before, 0]);
  const { stdout } = await ringway(['lookup', '-c', proxy.file, ...some]);
  expect(stdout.match(/127[\d.]+/g)).toEqual(before);
});

it.each([
  ['its time is up', '500ms', FAST_CHECKS, () => {}],
  ['it fails its checks', '1h', FAST_CHECKS, (pod) => pod.stop()],
  [
    'it refuses a request',
    '1h',
    false,
    (pod, proxy) => Promise.resolve(pod.stop()).then(() => owners(proxy.port, some)),
  ],
])('an upstream lingers until %s', async (_name, linger, health, end) => {
  const pods = await startPods(2);
  let listed = pods;
  const dns = await startDnsServer(() => ipsOf(listed));
  const proxy = await serve(discovering(dns, { port: pods[0].port, linger }, { health }));
  listed = pods.slice(0, 1);
  if (linger === '1h') {
    await lookUps(dns, 40);
    expect(await idsOf(proxy)).toEqual(idsFor(pods));
  }
  await end(pods[1], proxy);
  await expect.poll(() => idsOf(proxy)).toEqual(idsFor(listed));
});

it.each([
  ['target', ['one.test'], ['one.test']],
  ['target:port', ['one.test:9'], ['one.test:8', 'one.test:9']],
  [undefined, ['one.test'], ['one.test:8', 'one.test:9']],
])('with discover.id %s, a second port on a target turns %j into %j', async (id, before, after) => {
  const ports = [9];
  const dns = await startDnsServer(({ type }) =>
    type === 'SRV' ? ports.map((port) => ({ target: 'one.test', port })) : ['127.0.0.2'],
  );
  const proxy = await serve(discovering(dns, { id }));
  expect(await idsOf(proxy)).toEqual(before);
  ports.unshift(8);
  await lookUps(dns, 10);
  await expect.poll(() => idsOf(proxy)).toEqual(after);
  const warnings = proxy.logs().filter(({ msg }) => msg.includes('discover.id'));
  expect(warnings).toMatchObject(id === 'target:port' ? [] : [{ level: 'warn', dns: SERVICE, target: 'one.test' }]);
  if (id === 'target') expect((await request(proxy.adminPort, { path: '/api/status' })).body).toContain('one.test:9');
});

it.each([
  ['discovered', (dns, port) => discovering(dns, { port, interval: '1h', settle: '1h' })],
  [
    'named',
    (dns, port) =>
      discovering(
        dns,
        {},
        { discover: undefined, upstreams: [`${SERVICE}:${port}`] },
        { dns: { resolvers: dns.address, interval: '1h' } },
      ),
  ],
])('failures prompt a look-up when every %s upstream is replaced at once', async (_name, configOf) => {
  const pods = await startPods(4);
  let listed = pods.slice(0, 2);
  const dns = await startDnsServer(() => ipsOf(listed));
  const proxy = await serve(configOf(dns, pods[0].port));
  expect((await request(proxy.port)).status).toBe(200);
  for (const pod of listed) pod.stop();
  const began = performance.now();
  await owners(proxy.port, some);
  // However many requests fail.
  expect(dns.queries.length).toBeLessThanOrEqual(3 + (performance.now() - began) / 250);
  listed = pods.slice(2);
  await expect.poll(async () => ipsOf(listed).includes((await owners(proxy.port, ['k']))[0])).toBe(true);
});

it('lets an answer settle that failures prompted, if some of the old list is left', async () => {
  const pods = await startPods(3);
  let listed = pods.slice(0, 2);
  const dns = await startDnsServer(() => ipsOf(listed));
  const proxy = await serve(discovering(dns, { port: pods[0].port, interval: '1h', settle: '1h' }));
  listed = pods.slice(1);
  pods[0].stop();
  await until(async () => (await owners(proxy.port, keys(20))) && dns.queries.length > 3);
  expect(await idsOf(proxy)).toEqual(idsFor(pods.slice(0, 2)));
});
