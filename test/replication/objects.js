import { each, keys, request } from '../support/client.js';
import { configFor } from '../support/ringway.js';

export const paths = keys(20, '/object');
export const configOf = (listed, pool, top) =>
  configFor(listed, { key: 'path', handoff: { window: '1h' }, ...pool }, top);
export const at = (id, { address }) => ({ id, address });

/** Sends a request for each path, and gives the statuses that came back. */
export async function statuses({ port }, method, some = paths) {
  return [...new Set(await each(some, async (path, agent) => (await request(port, { method, path, agent })).status))];
}

/** Starts a store's address again as a service that has an answer to everything, and lists what it is asked. */
export async function takeOver(store) {
  const asked = [];
  store.instead = ({ method }, response) => response.end(String(asked.push(method)));
  await store.start();
  return asked;
}
