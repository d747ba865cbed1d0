// How node:http frames a stream of bytes. It runs in memory, and needs neither vitest nor Ringway.
import { createServer, request } from 'node:http';
import { Duplex } from 'node:stream';
import { setImmediate as settle } from 'node:timers/promises';

const maxHeaderSize = 1 << 20;

function memorySocket() {
  return new Duplex({ read() {}, write: (_chunk, _encoding, done) => done() }).on('error', () => {});
}

function pairs(raw = []) {
  return raw.flatMap((name, index) => (index % 2 === 0 ? [[name, raw[index + 1]]] : []));
}

function observe(incoming, firstLine) {
  const message = { ...firstLine, fields: pairs(incoming.rawHeaders), body: '', trailers: [], complete: false };
  incoming.on('error', () => {});
  incoming.on('data', (chunk) => {
    message.body += chunk.toString('latin1');
  });
  incoming.on('end', () => Object.assign(message, { trailers: pairs(incoming.rawTrailers), complete: true }));
  return message;
}

/** The requests that a server finds in `bytes`, and its parser's error code if it gave up or was left mid-message. */
export async function nodeRequests(bytes) {
  const result = { messages: [], error: undefined };
  const server = createServer({ maxHeaderSize, requireHostHeader: false });
  server.maxHeadersCount = 0;
  const take = (incoming) => result.messages.push(observe(incoming, { method: incoming.method, target: incoming.url }));
  server.on('request', take).on('checkContinue', take).on('checkExpectation', take);
  server.on('upgrade', ({ method, url, rawHeaders }, _socket, rest) => {
    const body = rest.toString('latin1');
    result.messages.push({
      method,
      target: url,
      fields: pairs(rawHeaders),
      body,
      trailers: [],
      complete: true,
      upgrade: true,
    });
  });
  server.on('clientError', (error) => {
    result.error ??= error.code;
  });
  const socket = memorySocket();
  server.emit('connection', socket);
  for (const input of [bytes, null]) {
    socket.push(input);
    await settle();
  }
  socket.destroy();
  return result;
}

/** The interim and final responses that a client finds in `bytes`. The connection stays open unless `close` is set. */
export async function nodeResponses(bytes, { method = 'GET', close = false } = {}) {
  const result = { messages: [], error: undefined };
  const socket = memorySocket();
  const outgoing = request({ method, maxHeaderSize, createConnection: () => socket });
  outgoing.maxHeadersCount = 0;
  const bodiless = ({ statusCode, rawHeaders }, body = '') =>
    result.messages.push({ status: statusCode, fields: pairs(rawHeaders), body, trailers: [], complete: true });
  outgoing.on('information', (incoming) => bodiless(incoming));
  outgoing.on('upgrade', (incoming, _socket, rest) => bodiless(incoming, rest.toString('latin1')));
  outgoing.on('response', (incoming) => result.messages.push(observe(incoming, { status: incoming.statusCode })));
  outgoing.on('error', (error) => {
    result.error ??= error.code;
  });
  outgoing.end();
  await settle();
  for (const input of close ? [bytes, null] : [bytes]) {
    socket.push(input);
    await settle();
  }
  const seen = structuredClone(result);
  socket.destroy();
  return seen;
}
