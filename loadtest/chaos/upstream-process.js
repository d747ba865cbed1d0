// An upstream. It answers as the request's X-Reply field says, and journals each request before it acts on it.
import { openSync, readFileSync, writeSync } from 'node:fs';
import { createServer } from 'node:http';
import { createServer as createSecureServer } from 'node:https';
import { setTimeout as sleep } from 'node:timers/promises';
import { WebSocketServer } from 'ws';
import { checksum, contentOf, trickle } from './content.js';

const [upstream, address, journalFile, cert, key] = process.argv.slice(2);
const { protocol, hostname, port } = new URL(address);
const secure = protocol === 'https:';
const journal = openSync(journalFile, 'a');

/** The line is with the kernel when this returns, so a kill cannot lose it. */
function note(event, path) {
  writeSync(journal, `${JSON.stringify({ event, path, upstream, time: Date.now() })}\n`);
}

async function answer(request, response, path, received) {
  const { size, delay = 0, pieces = 1, pause = 0, chunked, ...reply } = JSON.parse(request.headers['x-reply']);
  // Without TLS, nothing tells the close of a killed server from the end of its body.
  const unframed = secure && reply.unframed && request.method !== 'HEAD';
  if (delay > 0) await sleep(delay);
  if (unframed) response.removeHeader('transfer-encoding');
  response.writeHead(200, {
    'x-answers': `${request.method} ${path} ${checksum(received)}`,
    ...(unframed ? { 'x-unframed': 'yes', connection: 'close' } : !chunked && { 'content-length': size }),
  });
  if (unframed && reply.bait) setImmediate(() => process.send('unframed'));
  await trickle(response, contentOf(`response ${path}`, size), pieces, pause);
}

// It never closes an idle connection, which would tidy up after a proxy that leaks them.
const options = { keepAliveTimeout: 0, requestTimeout: 0, headersTimeout: 0 };
const server = secure
  ? createSecureServer({ ...options, cert: readFileSync(cert), key: readFileSync(key) })
  : createServer(options);

server.on('secureConnection', (socket) => socket.isSessionReused() && note('resumed'));
server.on('request', (request, response) => {
  const [path] = request.url.split('?');
  if (path === '/healthz') return response.end();
  note('delivered', path);
  response.on('close', () => response.writableFinished || note('cut', path));
  const received = [];
  request.on('data', (piece) => received.push(piece));
  request.on('end', () => answer(request, response, path, received));
});

new WebSocketServer({ server }).on('connection', (socket, request) => {
  const [path] = request.url.split('?');
  note('delivered', path);
  socket.on('message', (message) => socket.send(Buffer.concat([Buffer.from(path), message])));
  socket.on('error', () => socket.terminate());
  socket.on('close', (code) => code === 1000 || note('cut', path));
});

process.on('disconnect', () => process.exit());
server.listen(Number(port), hostname, () => process.send('listening'));
