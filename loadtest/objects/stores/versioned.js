import { once } from 'node:events';
import { mkdirSync, openSync, writeSync } from 'node:fs';
import { createServer } from 'node:http';
import { posix } from 'node:path';
import { HOST } from '../../seeds/system.js';
import { targetOf } from '../values.js';

/** A store in memory that keeps the `X-Version` of each PUT, and lists its objects at /_keys. The last write wins. */
export class VersionedStore {
  #port;
  #preconditions;
  #log;
  #server;
  #objects = new Map();
  /** While it is frozen, what it will do when it thaws, even for a client that has gone by then. */
  #held;

  constructor(port, folder, { preconditions }) {
    this.#port = port;
    this.#preconditions = preconditions;
    mkdirSync(folder);
    this.#log = openSync(`${folder}/access.log`, 'a');
  }

  async start() {
    this.#server = createServer({ keepAliveTimeout: 60_000 }, (request, response) => {
      let text = '';
      request.setEncoding('utf8').on('data', (piece) => (text += piece));
      request.on('end', () => {
        const answer = () => this.#answer(request, text, response);
        if (this.#held) this.#held.push(answer);
        else answer();
      });
    });
    await once(this.#server.listen(this.#port, HOST), 'listening');
  }

  stop() {
    this.#server.close().closeAllConnections();
  }

  freeze() {
    this.#held = [];
  }

  thaw() {
    const held = this.#held;
    this.#held = undefined;
    for (const answer of held) answer();
  }

  contents() {
    return new Map(this.#objects);
  }

  restore(contents) {
    this.#objects = new Map(contents);
  }

  #answer(request, text, response) {
    const { method, url, headers } = request;
    if (url === '/healthz') return response.end();
    const { status, body = '', fields } = this.#act(request, text);
    const version = headers['x-version'] ?? fields?.['X-Version'] ?? '-';
    writeSync(this.#log, `${Date.now() / 1000} ${method} ${url} ${status} ${headers['x-request'] ?? '-'} ${version}\n`);
    response.writeHead(status, { ...fields, ...(status !== 204 && { 'Content-Length': body.length }) }).end(body);
  }

  #act({ method, url, headers }, text) {
    if (url === '/_keys')
      return { status: 200, body: [...this.#objects.keys()].map((name) => `${targetOf(name)}\n`).join('') };
    const name = posix.normalize(decodeURIComponent(url));
    const object = this.#objects.get(name);
    const tag = object && `"${object.version}"`;
    if (method === 'GET' || method === 'HEAD') {
      if (!object) return { status: 404 };
      return { status: 200, body: object.text, fields: { 'X-Version': object.version, ETag: tag } };
    }
    const matches = (field) => object && [tag, '*'].includes(headers[field]);
    if (this.#preconditions && (matches('if-none-match') || (headers['if-match'] && !matches('if-match'))))
      return { status: 412 };
    if (method === 'DELETE') return { status: this.#objects.delete(name) ? 204 : 404 };
    if (method !== 'PUT') return { status: 405 };
    this.#objects.set(name, { text, version: headers['x-version'] ?? '0' });
    return { status: object ? 204 : 201 };
  }
}
