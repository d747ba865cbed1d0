// An upstream. It answers as the request's X-Reply field says, and journals each request before it acts on it.
import { openSync, writeSync } from 'node:fs';
import { createServer } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { WebSocketServer } from 'ws';
import { checksum, contentOf, trickle } from './content.js';

const [upstream, host, port, journalFile] = process.argv.slice(2);
const journal = openSync(journalFile, 'a');

/** The line is with the kernel when this returns, so a kill cannot lose it. */
function note(event, path) {
  writeSync(journal, `${JSON.stringify({ event, path, upstream, time: Date.now() })}\n`);
}

async function answer(request, response, path, received) {
  const { size, delay = 0, pieces = 1, pause = 0, chunked } = JSON.parse(request.headers['x-reply']);
  if (delay > 0) await sleep(delay);
  response.writeHead(200, {
    'x-answers': `${request.method} ${path} ${checksum(received)}`,
    ...(!chunked && { 'content-length': size }),
  });
  await trickle(response, contentOf(`response ${path}`, size), pieces, pause);
}

// It never closes a connection by itself, which would tidy up after a proxy that leaks them.
const server = createServer({ keepAliveTimeout: 0, requestTimeout: 0, headersTimeout: 0 }, (request, response) => {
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
server.listen(Number(port), host, () => process.send('listening'));
