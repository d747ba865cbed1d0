// Two kinds of cache. Each `fetch` gets one object through the proxy, and the origin counts the misses.
import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { promisify } from 'node:util';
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
      if (request.url === '/_keys') return response.end([...objects.keys()].join('\n'));
      if (request.method === 'DELETE') return response.writeHead(objects.delete(request.url) ? 204 : 404).end();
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

/** A copy of an example in config/varnish/, whose backend is at `port`. */
function vclFile(folder, name, port) {
  const text = readFileSync(new URL(`../../config/varnish/${name}.vcl`, import.meta.url), 'utf8');
  const file = join(folder, `${name}.vcl`);
  writeFileSync(file, text.replace(/\.port = "\d+"/, `.port = "${port}"`));
  return file;
}

/** Fetches from the origin by itself. Given the port of an `oldRing`, it fetches from there until `useOrigin`. */
export const varnish = {
  async start({ origin, oldRing, folder, client }) {
    const spare = await startServer();
    spare.stop();
    const { port } = spare;
    const file = oldRing ? vclFile(folder, 'warming', oldRing) : vclFile(folder, 'cache', origin.port);
    const work = join(folder, String(port));
    const admin = (...words) => promisify(execFile)(findTool('varnishadm'), ['-n', work, '-t', '60', ...words]);
    const useOrigin = async () => {
      await admin('vcl.load', 'normal', vclFile(folder, 'cache', origin.port));
      await admin('vcl.use', 'normal');
    };
    const args = ['-F', '-a', `127.0.0.1:${port}`, '-f', file, '-n', work, '-T', '127.0.0.1:0'];
    const child = spawn(findTool('varnishd'), [...args, '-j', 'none', '-s', 'malloc,32m', '-p', 'vsl_space=1m'], {
      stdio: 'ignore',
    });
    const exited = once(child, 'exit');
    const stop = () => child.kill() && exited;
    for (let tries = 0; tries < 400 && child.exitCode === null; tries++) {
      if (await client(port)('GET', '/ready').catch(() => false)) return { port, stop, useOrigin };
      await setTimeout(50);
    }
    await stop();
    throw new Error('varnishd did not start');
  },
  fetch: (path, proxy) => proxy('GET', path),
};
