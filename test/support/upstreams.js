import { once } from 'node:events';
import { createServer } from 'node:http';
import { onTestFinished } from 'vitest';
import { freePort } from './system.js';

/** An HTTP server that names itself in X-Upstream. It can be stopped, and started again on the same port. */
export async function startUpstream(id, handle = (_request, response) => response.end(id)) {
  const port = await freePort();
  const address = `127.0.0.1:${port}`;
  const upstream = { id, port, address, entry: { id, address }, healthy: true, requests: 0, checks: 0 };
  upstream.server = createServer({ keepAliveTimeout: 60_000 }, (request, response) => {
    if (request.url === '/healthz') {
      upstream.checks++;
      response.writeHead(upstream.healthy ? 200 : 503).end();
      return;
    }
    upstream.requests++;
    response.setHeader('X-Upstream', id);
    handle(request, response, upstream);
  });
  const sockets = new Set();
  upstream.server.on('connection', (socket) => sockets.add(socket.on('close', () => sockets.delete(socket))));
  upstream.start = () => once(upstream.server.listen(port, '127.0.0.1'), 'listening');
  upstream.stop = async () => {
    if (!upstream.server.listening) return;
    upstream.server.close();
    for (const socket of sockets) socket.destroy();
    await once(upstream.server, 'close');
  };
  await upstream.start();
  onTestFinished(upstream.stop);
  return upstream;
}

/** Upstreams named a, b, c and so on. */
export async function startUpstreams(count, handle) {
  const upstreams = [];
  for (let index = 0; index < count; index++)
    upstreams.push(await startUpstream(String.fromCharCode(97 + index), handle));
  return upstreams;
}
