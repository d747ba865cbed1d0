import { each, keys, request } from '../support/client.js';
import { serve as serveInProcess } from '../support/in-process.js';
import { head, open } from '../support/raw.js';
import { configFor, ringway, serve } from '../support/ringway.js';
import { Browser } from '../support/sessions.js';
import { until } from '../support/system.js';

const TOKEN = 'a-token-of-some-length';
export const PINNED = { affinity: { pin: {} } };

/** The timeout is long so that a busy machine is not taken for an outage. */
export function instanceConfig(redis, upstreams, pool, top) {
  return configFor(upstreams, pool, { redis: { timeout: '5s', ...redis }, admin: { token: TOKEN }, ...top });
}

export async function startInstance(config, options) {
  return withApi(await serve(config, options));
}

function withApi(proxy) {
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
  return met(await Promise.all(configs.map((config) => startInstance(config))));
}

/** As `startFleet`, inside the test's process, for instances that get no signals. */
export async function startLightFleet(...configs) {
  return met(await Promise.all(configs.map(startLightInstance)));
}

export async function startLightInstance(config) {
  return withApi(await serveInProcess(config));
}

export async function met(fleet) {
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

/** Browsers that each have a key of their own. */
export function users(count, prefix) {
  return keys(count, prefix).map((name) => new Browser(name));
}

/** The upstream that answers each of them, or the status if it is not 200. */
export function homesOf({ port }, browsers) {
  return each(browsers, async (browser, agent) => {
    const { status, upstream } = await browser.visit(port, { key: browser.name, agent });
    return status === 200 ? upstream : status;
  });
}

/** Begins sessions through an instance, and gives those that land on `id`. */
export async function sessionsOn(id, instance, count = 60) {
  const browsers = users(count, `${id}-${instance.port}`);
  const homes = await homesOf(instance, browsers);
  const found = browsers.filter((_, index) => homes[index] === id);
  if (found.length === 0) throw new Error(`no session landed on ${id}`);
  return found;
}

export async function distinctHomes(instance, browsers) {
  return [...new Set(await homesOf(instance, browsers))].sort();
}

/** A handler whose answers keep the connection open, even to HEAD. */
export function answerEmpty(_request, response) {
  response.writeHead(200, { 'Content-Length': 0 }).end();
}
