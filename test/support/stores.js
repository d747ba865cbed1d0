import { request } from './client.js';
import { startUpstreams } from './upstreams.js';

/** Key-value stores in memory. While one has an `instead` function, that answers for it. */
export async function startStores(count) {
  const stores = await startUpstreams(count, async (request, response, store) => {
    if (store.instead) return store.instead(request, response);
    const { method, url, headers } = request;
    const object = store.objects.get(url);
    if (method === 'PUT') {
      const chunks = await request.toArray().catch(() => undefined);
      if (chunks) store.objects.set(url, { bytes: Buffer.concat(chunks), version: headers['x-version'] ?? '' });
      response.writeHead(201).end();
    } else if (!object) {
      response.writeHead(404).end('absent');
    } else if (method === 'DELETE' || method === 'PURGE') {
      store.objects.delete(url);
      response.writeHead(204).end();
    } else {
      response.setHeader('X-Version', object.version).end(object.bytes);
    }
  });
  return stores.map((store) => Object.assign(store, { objects: new Map() }));
}

/** The stores in the order of a key's preference list. */
export async function inPreference(proxy, stores, key) {
  const { body } = await request(proxy.adminPort, { path: `/api/lookup?replicas=100&key=${key}` });
  return JSON.parse(body).preference.map((id) => stores.find((store) => store.id === id));
}
