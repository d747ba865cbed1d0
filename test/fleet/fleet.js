import { request } from '../support/client.js';
import { head, open } from '../support/raw.js';
import { configFor, ringway, serve } from '../support/ringway.js';
import { until } from '../support/system.js';

const TOKEN = 'a-token-of-some-length';
export const PINNED = { affinity: { pin: {} } };

/** The timeout is long so that a busy machine is not taken for an outage. */
export function instanceConfig(redis, upstreams, pool, top) {
  return configFor(upstreams, pool, { redis: { timeout: '5s', ...redis }, admin: { token: TOKEN }, ...top });
}

export async function startInstance(config) {
  const proxy = await serve(config);
  const headers = { Authorization: `Bearer ${TOKEN}` };
  const api = async (path, options) => JSON.parse((await request(proxy.adminPort, { path, headers, ...options })).body);
  return Object.assign(proxy, {
    status: () => api('/api/status'),
    upstream: async (id) => (await proxy.status()).pools[0].upstreams.find((one) => one.id === id),
    order: (verb, id) => api(`/api/${verb}`, { method: 'POST', body: JSON.stringify({ id }) }),
    command: (...args) => ringway([...args, '-c', proxy.file, '--admin', `127.0.0.1:${proxy.adminPort}`]),
  });
}

/** Starts an instance for each config, and waits until they all see each other. */
export async function startFleet(...configs) {
  const fleet = await Promise.all(configs.map(startInstance));
  for (const instance of fleet) await until(async () => (await instance.status()).replicas.length === fleet.length);
  return fleet;
}

/** The upstream that answers each key, or the status if it is not 200. Requests are pipelined, for speed. */
export async function route({ port }, keys) {
  const size = Math.ceil(keys.length / 32);
  const lanes = Array.from({ length: Math.ceil(keys.length / size) }, async (_, lane) => {
    const own = keys.slice(lane * size, (lane + 1) * size);
    const wire = open(port).send(own.map((key) => head('HEAD /', `X-User: ${key}`)).join(''));
    const answers = [];
    for (const _key of own) {
      const { status, fields } = await wire.head();
      answers.push(status === 200 ? fields['x-upstream'] : status);
    }
    wire.socket.destroy();
    return answers;
  });
  return (await Promise.all(lanes)).flat();
}

/** A handler whose answers keep the connection open, even to HEAD. */
export function answerEmpty(_request, response) {
  response.writeHead(200, { 'Content-Length': 0 }).end();
}
