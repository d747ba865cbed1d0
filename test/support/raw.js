// HTTP by hand, for tests that need exact bytes on either side of the proxy. Text is Latin-1: one character a byte.
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { onTestFinished } from 'vitest';
import { configFor, serve } from './ringway.js';

const PATIENCE = 20_000;

/** One end of a connection. `unread` holds what has arrived and has not been taken yet. */
export class Wire {
  unread = '';
  /** Whether the peer has stopped sending, by FIN or by reset. */
  ended = false;
  #wake = new Set();

  constructor(socket) {
    this.socket = socket.setNoDelay(true).on('error', () => {});
    socket.on('data', (bytes) => this.#change(() => (this.unread += bytes.toString('latin1'))));
    for (const event of ['end', 'close']) socket.on(event, () => this.#change(() => (this.ended = true)));
  }

  send(text) {
    this.socket.write(text, 'latin1');
    return this;
  }

  /** Sends a FIN after `text`, and goes on reading. */
  end(text = '') {
    this.socket.end(text, 'latin1');
    return this;
  }

  async take(count) {
    await this.#until(() => this.unread.length >= count, `${count} bytes`);
    const taken = this.unread.slice(0, count);
    this.unread = this.unread.slice(count);
    return taken;
  }

  /** Takes everything up to and including `mark`. */
  async through(mark) {
    await this.#until(() => this.unread.includes(mark), JSON.stringify(mark));
    return this.take(this.unread.indexOf(mark) + mark.length);
  }

  /** Waits for the peer to close, and takes what is left. */
  async rest() {
    await this.#until(() => this.ended, 'a close');
    return this.take(this.unread.length);
  }

  /** The next head. `fields` has names in lower case, and the values of a repeated field joined by line feeds. */
  async head() {
    const text = await this.through('\r\n\r\n');
    const [line, ...lines] = text.slice(0, -4).split('\r\n');
    const [first, second] = line.split(' ');
    const start = first.startsWith('HTTP/') ? { status: Number(second) } : { method: first, target: second };
    return { text, line, ...start, fields: fieldsOf(lines) };
  }

  /** Reads the body that follows `head`, and adds it there. */
  async body(head) {
    const { status, fields } = head;
    if (status < 200 || status === 204 || status === 304) head.body = '';
    else if (fields['transfer-encoding']) Object.assign(head, await this.#chunks());
    else if (fields['content-length']) head.body = await this.take(Number(fields['content-length']));
    else head.body = status ? await this.rest() : '';
    return head;
  }

  async message() {
    return this.body(await this.head());
  }

  async #chunks() {
    const line = async () => (await this.through('\r\n')).slice(0, -2);
    let body = '';
    for (let size = await line(); size !== '0'; size = await line()) {
      if (!/^[\da-f]+$/i.test(size)) throw new Error(`"${size}" is not a plain chunk size`);
      body += await this.take(Number.parseInt(size, 16));
      if ((await line()) !== '') throw new Error('a chunk is longer than its size');
    }
    const lines = [];
    for (let text = await line(); text !== ''; text = await line()) lines.push(text);
    return { body, trailers: fieldsOf(lines) };
  }

  #change(apply) {
    apply();
    for (const wake of this.#wake) wake();
  }

  #until(condition, wanted) {
    return new Promise((resolve, reject) => {
      const check = (late) => {
        const met = condition();
        if (!met && !late && !this.ended) return;
        clearTimeout(timer);
        this.#wake.delete(check);
        if (met) return resolve();
        const had = JSON.stringify(this.unread.slice(0, 300));
        reject(new WireError(`${late ? 'timed out' : 'closed'} while waiting for ${wanted}, after ${had}`));
      };
      const timer = setTimeout(check, PATIENCE, true);
      this.#wake.add(check);
      check();
    });
  }
}

class WireError extends Error {}

function fieldsOf(lines) {
  const fields = {};
  for (const line of lines) {
    const colon = line.indexOf(':');
    const [name, value] = [line.slice(0, colon).toLowerCase(), line.slice(colon + 1).trim()];
    fields[name] = Object.hasOwn(fields, name) ? `${fields[name]}\n${value}` : value;
  }
  return fields;
}

/** Connects to a loopback port. Bytes may be sent at once. */
export function open(port) {
  const socket = connect({ host: '127.0.0.1', port, allowHalfOpen: true });
  onTestFinished(() => void socket.destroy());
  return new Wire(socket);
}

/** Sends `text` on a new connection, and gives the first response. */
export function ask(port, text) {
  return open(port).send(text).message();
}

export function lines(...list) {
  return `${list.join('\r\n')}\r\n\r\n`;
}

/** The head of an HTTP/1.1 request, as in `head('GET /', 'Accept: text/html')`. */
export function head(methodAndTarget, ...fields) {
  return lines(`${methodAndTarget} HTTP/1.1`, 'Host: app.test', ...fields);
}

export function withBody(methodAndTarget, body, ...fields) {
  return head(methodAndTarget, `Content-Length: ${body.length}`, ...fields) + body;
}

export function ok(body = 'ok', ...fields) {
  return lines('HTTP/1.1 200 OK', `Content-Length: ${body.length}`, ...fields) + body;
}

export function chunk(text) {
  return `${text.length.toString(16)}\r\n${text}\r\n`;
}

export const CHUNKED = 'Transfer-Encoding: chunked';
export const LAST_CHUNK = '0\r\n\r\n';

/** A handler that reads the body and answers with the request's target. */
export async function echoTarget(request, wire) {
  await wire.body(request);
  wire.send(ok(request.target));
}

/**
 * An upstream that calls `handle(request, wire, upstream)` for each request head, and reads the next head once that has
 * settled. With no handler it reads nothing by itself: the test takes each connection with `accept`.
 */
export async function rawUpstream(id, handle) {
  const upstream = { id, requests: [], wires: [] };
  const server = createServer({ allowHalfOpen: true }, async (socket) => {
    const wire = new Wire(socket);
    upstream.wires.push(wire);
    if (!handle) return;
    try {
      for (;;) {
        const request = Object.assign(await wire.head(), { wire });
        upstream.requests.push(request);
        await handle(request, wire, upstream);
      }
    } catch (error) {
      if (!(error instanceof WireError)) throw error;
      socket.end();
    }
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    server.close();
    for (const { socket } of upstream.wires) socket.destroy();
  });
  let accepted = 0;
  upstream.accept = async () => {
    const index = accepted++;
    while (upstream.wires.length <= index) await once(server, 'connection', { signal: AbortSignal.timeout(PATIENCE) });
    return upstream.wires[index];
  };
  upstream.stop = () => server.close();
  upstream.address = `127.0.0.1:${server.address().port}`;
  upstream.entry = { id, address: upstream.address };
  return upstream;
}

/** Sends `text` again and again, until the returned export function is called. */
export function drip(wire, text) {
  const timer = setInterval(() => wire.send(text), 30);
  onTestFinished(() => clearInterval(timer));
  return () => clearInterval(timer);
}

/** Sends more than the buffers on the way can hold. */
export function fill(wire) {
  const piece = Buffer.alloc(1024 * 1024);
  for (let count = 0; count < 128; count++) wire.socket.write(piece);
}

/** Makes a function that puts a proxy, as `start` makes it, in front of one raw upstream. */
export function relayThrough(start) {
  return async (handle, pool, top) => {
    const upstream = await rawUpstream('a', handle);
    const proxy = await start(configFor([upstream], pool, top));
    /** With no handler: sends `text`, and gives both ends once its head has arrived on a new upstream connection. */
    const begin = async (text) => {
      const client = open(proxy.port).send(text);
      const server = await upstream.accept();
      return { client, server, request: await server.head() };
    };
    return { upstream, proxy, port: proxy.port, begin };
  };
}

export const relay = relayThrough(serve);
