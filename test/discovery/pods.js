import { once } from 'node:events';
import { createServer } from 'node:http';
import { onTestFinished } from 'vitest';
import { request } from '../support/client.js';
import { hostRecord, srvRecord } from '../support/dnsmasq.js';
import { configFor } from '../support/ringway.js';
import { freePort } from '../support/system.js';

export const SERVICE = 'app.test';

/** Servers that share a port, each on a loopback address of its own, which it gives in X-Upstream. */
export async function startPods(count, ips = Array.from({ length: count }, (_, index) => `127.0.0.${index + 2}`)) {
  const port = await freePort();
  const pods = ips.map(async (ip, index) => {
    const server = createServer((_request, response) => response.setHeader('X-Upstream', ip).end());
    const stop = () => server.close().closeAllConnections();
    const start = () => once(server.listen(port, ip), 'listening');
    await start();
    onTestFinished(stop);
    return { name: `pod-${index}.${SERVICE}`, ip, port, start, stop };
  });
  return Promise.all(pods);
}

export function srvRecords(pods) {
  return pods.flatMap(({ name, ip, port, ...rank }) => [srvRecord(SERVICE, name, port, rank), hostRecord(name, ip)]);
}

export function discovering(dns, discover = {}, pool = {}, top = {}) {
  const settings = { dns: SERVICE, interval: '30ms', settle: 0, resolvers: dns.address, ...discover };
  return configFor([], { upstreams: undefined, discover: settings, ...pool }, top);
}

export async function upstreamsOf(proxy) {
  return JSON.parse((await request(proxy.adminPort, { path: '/api/status' })).body).pools[0].upstreams;
}

export async function idsOf(proxy) {
  return (await upstreamsOf(proxy)).map(({ id }) => id);
}
