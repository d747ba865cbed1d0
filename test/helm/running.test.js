// The proxy, started from what the chart renders. Only the addresses of upstreams, DNS and Redis are overridden.
import { once } from 'node:events';
import { get } from 'node:https';
import { expect, it } from 'vitest';
import { keys, owners, request } from '../support/client.js';
import { hostRecord, srvRecord, startDns } from '../support/dnsmasq.js';
import { startRedis } from '../support/redis.js';
import { accepts, freePort, until } from '../support/system.js';
import { describeWith } from '../support/tools.js';
import { startUpstream, startUpstreams } from '../support/upstreams.js';
import { example, NAMESPACE, render, VARIANTS } from './chart.js';
import { secretValue, startPod } from './pod.js';

const KEYS = keys(100);
const served = async (pod) => [...new Set(await owners(pod.servicePort(80), KEYS))].sort();

function renderStatic(upstreams, ...more) {
  const pools = { app: { upstreams: upstreams.map(({ entry }) => entry) } };
  return render(example('static.yaml'), { config: { pools } }, ...more);
}

/** Publishes a headless Service's records, and gives the values that point the proxy at them. */
async function headlessService(name, upstreams) {
  const service = `${name}.${NAMESPACE}.svc.cluster.local`;
  const records = upstreams.flatMap(({ port }, index) => {
    const pod = `${name}-${index}.${service}`;
    return [srvRecord(`_http._tcp.${service}`, pod, port), hostRecord(pod, '127.0.0.1')];
  });
  const dns = await startDns(['local=/cluster.local/', ...records]);
  return { config: { dns: { resolvers: [dns.address] } } };
}

describeWith(['helm', 'dnsmasq'], 'a pod before a headless Service', () => {
  it.each(['defaults', 'the guide', 'headless.yaml'])('passes its probes and places by URI, with %s', async (name) => {
    const pod = await startPod(await render(VARIANTS[name], await headlessService('cache', await startUpstreams(3))));
    for (const probe of ['startup', 'liveness', 'readiness']) expect(await pod.probe(probe)).toBe(200);
    const place = async (key) => (await request(pod.servicePort(80), { path: `/${key}` })).body;
    const first = await Promise.all(KEYS.map(place));
    expect(new Set(first)).toEqual(new Set(['a', 'b', 'c']));
    expect((await Promise.all(KEYS.toReversed().map(place))).reverse()).toEqual(first);
  });
});

describeWith(['helm'], 'a pod with a static list', () => {
  it('takes an upstream change from its ConfigMap, and is not rolled', async () => {
    const [a, b, c] = await startUpstreams(3);
    const before = await renderStatic([a, b]);
    const after = await renderStatic([b, c], { replicaCount: 5, config: { log: { level: 'debug' } } });
    expect(after.template).toEqual(before.template);
    const pod = await startPod(before);
    expect(await served(pod)).toEqual(['a', 'b']);
    expect(await pod.update(after)).toMatchObject({ msg: 'reloaded', changed: true });
    expect(await served(pod)).toEqual(['b', 'c']);
  });

  it('is rolled by each change that it cannot reload, and serves until then', async () => {
    const upstreams = await startUpstreams(2);
    const before = await renderStatic(upstreams);
    const pod = await startPod(before);
    for (const [setting, values] of Object.entries({
      workers: { config: { workers: 2 } },
      redis: { config: { redis: { url: `redis://127.0.0.1:${await freePort()}` } } },
      listen: { listeners: { http: { port: 8081 } } },
      'admin.listen': { admin: { port: 9902 } },
    })) {
      const after = await renderStatic(upstreams, values);
      expect(after.template, setting).not.toEqual(before.template);
      expect((await pod.update(after)).cause).toContain(`${setting}: this change needs a restart`);
    }
    expect(await served(pod)).toEqual(['a', 'b']);
  });

  it('fails readiness on SIGTERM, but stays live and accepts during the delay', async () => {
    const pod = await startPod(await renderStatic(await startUpstreams(1), { shutdown: { delaySeconds: 600 } }));
    pod.proxy.child.kill('SIGTERM');
    await expect.poll(() => pod.probe('readiness')).toBe(503);
    expect(await pod.probe('liveness')).toBe(200);
    expect(await served(pod)).toEqual(['a']);
  });

  it('finishes an open request before it exits', async () => {
    let held;
    const upstream = await startUpstream('a', (_request, response) => {
      held = response;
    });
    const pod = await startPod(await renderStatic([upstream], { shutdown: { delaySeconds: 0 } }));
    const answer = request(pod.servicePort(80));
    await until(() => held);
    pod.proxy.child.kill('SIGTERM');
    await until(async () => !(await accepts(pod.servicePort(80))));
    expect(await pod.probe('liveness')).toBe(200);
    held.end('finished');
    expect((await answer).body).toBe('finished');
    expect(await pod.proxy.exited).toBe(0);
  });
});

describeWith(['helm', 'dnsmasq', 'redis-server', 'openssl'], 'two pods of the fleet example', () => {
  it('take their certificate, token and password from Secrets, and share a drain', async () => {
    const redis = await startRedis({ settings: () => [`requirepass ${secretValue('ringway', 'redis-password')}`] });
    const release = await render(example('fleet.yaml'), await headlessService('app', await startUpstreams(2)), {
      config: { redis: redis.config },
    });
    const [one, two] = [await startPod(release), await startPod(release)];
    for (const { proxy } of [one, two]) await expect.poll(() => proxy.metric('redis_up')).toBe(1);

    const target = { host: '127.0.0.1', port: one.servicePort(443), agent: false };
    const [response] = await once(get({ ...target, servername: 'app-tls.test', ca: one.authority.cert }), 'response');
    expect(response.resume().statusCode).toBe(200);

    const upstream = `app-0.app.${NAMESPACE}.svc.cluster.local`;
    const drain = (token) =>
      request(one.proxy.adminPort, {
        method: 'POST',
        path: '/api/drain',
        headers: { Authorization: `Bearer ${token}`, 'Content-Type': 'application/json' },
        body: JSON.stringify({ id: upstream }),
      });
    expect((await drain('wrong')).status).toBe(401);
    expect(await drain(secretValue('ringway', 'token'))).toMatchObject({ status: 200 });
    await expect.poll(() => two.proxy.metric('upstream_share', { upstream })).toBe(0);
    expect(await served(two)).toEqual(['b']);
  });
});
