// A store of numbered objects that are all alike, so that it needs one byte for each and no files.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { pipeline } from 'node:stream/promises';

export const LIST = '/_keys';
const BODY = 'object\n';
const FIELDS = { 'Content-Length': BODY.length, 'Last-Modified': new Date(1e12).toUTCString() };
const LINES_AT_ONCE = 2000;

export const pathOf = (index) => `/objects/${index % 1000}/${String(index).padStart(16, '0')}`;

/** `held[index]` is 1 for each object that it has. */
export async function generatingStore(id, count) {
  const held = new Uint8Array(count);
  /** The rebalancer's test objects. */
  const others = new Set();

  function* listing() {
    for (const path of others) yield `${path}\n`;
    for (let first = 0; first < count; first += LINES_AT_ONCE) {
      let lines = '';
      for (let index = first; index < first + LINES_AT_ONCE; index++) if (held[index]) lines += `${pathOf(index)}\n`;
      yield lines;
    }
  }

  function answer({ method, url }, response) {
    // The proxy may hang up on a listing.
    if (url === LIST) return pipeline(listing, response).catch(() => {});
    const index = Number(/\/(\d{16})$/.exec(url)?.[1]);
    const numbered = index < count;
    if (method !== 'PUT' && !(numbered ? held[index] : others.has(url))) return response.writeHead(404).end();
    if (method === 'GET' || method === 'HEAD') return response.writeHead(200, FIELDS).end(BODY);
    if (numbered) held[index] = Number(method === 'PUT');
    else others[method === 'PUT' ? 'add' : 'delete'](url);
    return response.writeHead(204).end();
  }

  const server = createServer((request, response) => request.resume().on('end', () => answer(request, response)));
  server.keepAliveTimeout = 0;
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return { id, held, upstream: { id, address: `127.0.0.1:${server.address().port}` }, close: () => server.close() };
}
