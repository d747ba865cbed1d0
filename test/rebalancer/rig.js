// A pool of stores with a rebalancer. The stores send no version unless they are told to, so only the ledger can tell.
import { createHash } from 'node:crypto';
import { each, request } from '../support/client.js';
import { serve } from '../support/in-process.js';
import { configFor, FAST_CHECKS } from '../support/ringway.js';
import { until } from '../support/system.js';
import { startUpstreams } from '../support/upstreams.js';

const TOKEN = 'a-token-of-some-length';
export const THREE = { replicas: { count: 3, writeQuorum: 2 } };

/**
 * `objects` maps paths to text. `before(request, response)` is awaited once a request has come whole, and answers for
 * the store if it gives true. `listing(paths)` stands in for the listing.
 */
export async function startShelves(count, { versioned = false } = {}) {
  const stores = await startUpstreams(count, async (request, response, store) => {
    const { method, url, headers } = request;
    const chunks = await request.toArray().catch(() => undefined);
    store.seen.push(`${method} ${url}${chunks ? '' : ' cut'}`);
    if (!chunks || (await store.before?.(request, response)) === true) return;
    const { objects, versions } = store;
    if (url === '/_keys') {
      const paths = [...objects.keys()];
      response.end((store.listing?.(paths) ?? paths).map((path) => `${path}\n`).join(''));
    } else if (method === 'PUT' || method === 'POST') {
      objects.set(url, (method === 'POST' ? (objects.get(url) ?? '') : '') + Buffer.concat(chunks));
      versions.set(url, headers['x-version']);
      response.writeHead(201).end();
    } else if (!objects.has(url)) {
      response.writeHead(404).end('absent');
    } else if (method === 'DELETE') {
      objects.delete(url);
      response.writeHead(204).end();
    } else {
      const body = objects.get(url);
      const version = versioned && versions.get(url) && { 'X-Version': versions.get(url) };
      response.writeHead(200, { 'Content-Length': Buffer.byteLength(body), ETag: tagOf(body), ...version }).end(body);
    }
  });
  return stores.map((store) => Object.assign(store, { objects: new Map(), versions: new Map(), seen: [] }));
}

export function tagOf(body) {
  return `"${createHash('sha256').update(body).digest('hex').slice(0, 8)}"`;
}

export function poolOf(stores, { rebalancer, ...pool } = {}, top = {}) {
  const settings = {
    key: 'path',
    health: FAST_CHECKS,
    rebalancer: { list: { lines: '/_keys' }, ...rebalancer },
    ...pool,
  };
  return configFor(stores, settings, { admin: { token: TOKEN }, ...top });
}

export async function startPool(config, start = serve) {
  const proxy = await start(config);
  const api = (path, body) =>
    request(proxy.adminPort, {
      path: `/api/${path}`,
      method: body ? 'POST' : 'GET',
      headers: { Authorization: `Bearer ${TOKEN}` },
      body: body && JSON.stringify(body),
    }).then(({ status, body: text }) => ({ status, ...JSON.parse(text) }));
  const send = (method, path, body, headers) => request(proxy.port, { method, path, body, headers });
  const pool = async () => (await api('status')).pools[0];
  const status = async () => (await pool()).rebalancer;
  return Object.assign(proxy, {
    api,
    send,
    status,
    upstream: async (id) => (await pool()).upstreams.find((one) => one.id === id),
    settled: () => until(async () => (await status()).pending === 0),
    sees: (store, up) => until(async () => (await status()).stores.find(({ id }) => id === store.id)?.up === up),
    /** Each of these gives the distinct statuses. */
    put: (paths, text) => statusesOf(proxy, paths, 'PUT', text),
    remove: (paths) => statusesOf(proxy, paths, 'DELETE'),
    /** The distinct bodies, and statuses other than 200. */
    async read(paths) {
      const answers = await each(paths, (path, agent) => request(proxy.port, { path, agent }));
      return [...new Set(answers.map(({ status, body }) => (status === 200 ? body : status)))].sort();
    },
    async homesOf(path, stores, count = 1) {
      const { preference } = await api('lookup', { key: path, replicas: count });
      return preference.map((id) => stores.find((store) => store.id === id));
    },
  });
}

async function statusesOf({ port }, paths, method, body) {
  const answers = await each(paths, (path, agent) => request(port, { method, path, body, agent }));
  return [...new Set(answers.map(({ status }) => status))].sort();
}

/** The paths whose copies are not on exactly their homes. */
export async function misplaced(proxy, stores, paths, count = 1) {
  const wrong = await each(paths, async (path) => {
    const homes = await proxy.homesOf(path, stores, count);
    return stores.every((store) => store.objects.has(path) === homes.includes(store)) ? [] : path;
  });
  return wrong.flat();
}

/** The distinct contents of these paths on all stores. */
export function contentsOf(stores, paths) {
  return [...new Set(stores.flatMap(({ objects }) => paths.flatMap((path) => objects.get(path) ?? [])))].sort();
}

/** Holds the store's requests that match, until `release` is called. `caught` resolves at the first. */
export function holdAt(store, matches) {
  let [release, onCaught] = [];
  const released = new Promise((resolve) => (release = resolve));
  const caught = new Promise((resolve) => (onCaught = resolve));
  store.before = async (request) => {
    if (!matches(request)) return;
    onCaught();
    await released;
  };
  return { caught, release };
}

export function isCopier({ method, headers, url }, wanted = 'PUT') {
  return method === wanted && headers['user-agent'] === 'ringway' && !url.includes('probe') && url !== '/_keys';
}
