import { request } from '../support/client.js';
import { serve } from '../support/in-process.js';
import { configFor } from '../support/ringway.js';
import { inPreference } from '../support/stores.js';
import { startUpstreams } from '../support/upstreams.js';

export const answering = (status, fields) => (_request, response) => response.writeHead(status, fields).end();

/**
 * A store of one object, whose text is also its tag and its version. It answers 412 to any If-Match while it has none,
 * and sends the version only with a 200. A `careless` one ignores the preconditions of writes, as nginx does.
 */
async function answer(request, response, store) {
  const { method, headers } = request;
  const body = Buffer.concat(await request.toArray().catch(() => [])).toString();
  store.asked.push(method);
  await store.before?.(request);
  if (store.instead) return store.instead(request, response);
  const { object } = store;
  const reads = method === 'GET' || method === 'HEAD';
  const names = (field) => object !== undefined && ['*', `"${object}"`].includes(headers[field]);
  const end = (status, fields, text) => response.writeHead(status, fields).end(text);
  if (reads || !store.careless) {
    if (headers['if-match'] && !names('if-match')) return end(412);
    if (names('if-none-match')) return end(reads ? 304 : 412, { ETag: `"${object}"` });
  }
  if (!reads && method !== 'DELETE') {
    store.object = body;
    return end(201);
  }
  if (object === undefined) return end(404);
  if (method === 'DELETE') {
    store.object = undefined;
    return end(204);
  }
  if (headers.range) return headers.range === 'bytes=0-0' ? end(206, {}, object[0]) : end(416);
  return end(200, { ETag: `"${object}"`, [store.versionField ?? 'X-Version']: object }, object);
}

/** A pool of `count` stores, given in the order of the preference list of /x. `list` reloads with some of them. */
export async function poolOf(count, pool) {
  const unordered = (await startUpstreams(count, answer)).map((store) => Object.assign(store, { asked: [] }));
  const configOf = (listed, more) => configFor(listed, { key: 'path', ...pool, ...more });
  const guide = await serve(configFor(unordered, { key: 'path' }));
  const stores = await inPreference(guide, unordered, '/x');
  await guide.close();
  let proxy;
  const send = (method, headers, body) => request(proxy.port, { method, path: '/x', headers, body });
  return {
    stores,
    send,
    status: async (...args) => (await send(...args)).status,
    copies: () => stores.map(({ object }) => object),
    hold(...objects) {
      for (const [index, store] of stores.entries()) Object.assign(store, { object: objects[index], asked: [] });
    },
    async list(listed = stores, more = {}) {
      if (proxy) await proxy.reload(configOf(listed, more));
      else proxy = await serve(configOf(listed, more));
      return proxy;
    },
  };
}

/** The key has had each of `count` stores as its owner, from the last to the first. */
export async function handedOn(count) {
  const pool = await poolOf(count, { handoff: { window: '1h' } });
  let proxy;
  for (let first = count - 1; first >= 0; first--) proxy = await pool.list(pool.stores.slice(first));
  return { ...pool, proxy };
}
