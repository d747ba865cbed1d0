// Two kinds of cache. Each `fetch` gets one object through the proxy, and the origin counts the misses.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { findTool } from '../../scripts/tools.js';

export async function startServer(handler) {
  const server = createServer(handler).listen(0, '127.0.0.1');
  await once(server, 'listening');
  return { port: server.address().port, stop: () => server.close().closeAllConnections() };
}

/** Answers 404 on a miss, and the client then fills it from the origin. */
export const lookAside = {
  start() {
    const objects = new Map();
    return startServer(async (request, response) => {
      if (request.method === 'PUT') objects.set(request.url, Buffer.concat(await request.toArray()));
      const object = objects.get(request.url);
      response.writeHead(object ? 200 : 404).end(object);
    });
  },
  async fetch(path, proxy, origin) {
    const cached = await proxy('GET', path);
    return cached.status === 404 ? proxy('PUT', path, (await origin('GET', path)).body) : cached;
  },
};

/** Fetches from the origin by itself. */
export const varnish = {
  async start({ origin, folder, client }) {
    const spare = await startServer();
    spare.stop();
    const { port } = spare;
    const file = join(folder, `${port}.vcl`);
    writeFileSync(file, `vcl 4.1; backend origin { .host = "127.0.0.1"; .port = "${origin.port}"; }`);
    const args = ['-F', '-a', `127.0.0.1:${port}`, '-f', file, '-n', join(folder, String(port)), '-T', 'none'];
    const child = spawn(findTool('varnishd'), [...args, '-j', 'none', '-s', 'malloc,32m', '-p', 'vsl_space=1m'], {
      stdio: 'ignore',
    });
    const exited = once(child, 'exit');
    const stop = () => child.kill() && exited;
    for (let tries = 0; tries < 400 && child.exitCode === null; tries++) {
      if (await client(port)('GET', '/ready').catch(() => false)) return { port, stop };
      await setTimeout(50);
    }
    await stop();
    throw new Error('varnishd did not start');
  },
  fetch: (path, proxy) => proxy('GET', path),
};
