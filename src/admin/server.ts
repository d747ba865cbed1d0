import { createServer, type IncomingMessage, type Server, type ServerResponse } from 'node:http';
import { setImmediate } from 'node:timers/promises';
import type { Registry } from 'prom-client';
import type { Logger } from '../telemetry/log.js';

export interface AdminHost {
  readonly registry: Registry;
  readonly log: Logger;
  /** Undefined when the proxy is ready, or else why it is not. */
  unready(): string | undefined;
}

export function createAdminServer(host: AdminHost): Server {
  const server = createServer({ headersTimeout: 10_000, requestTimeout: 10_000, connectionsCheckingInterval: 1000 });
  server.maxConnections = 256;
  server.timeout = 120_000;
  server.on('request', (request, response) => {
    handle(host, request, response).catch((error) => {
      host.log.error({ err: error }, 'an admin request failed');
      response.destroy();
    });
  });
  return server;
}

async function handle(host: AdminHost, request: IncomingMessage, response: ServerResponse): Promise<void> {
  const reply = (status: number, text: string, type = 'text/plain'): void => {
    response.writeHead(status, { 'Content-Type': type, 'Cache-Control': 'no-store' }).end(text);
  };
  const path = request.url?.split('?')[0];
  if (path === '/livez') reply(200, 'ok\n');
  else if (path === '/readyz') reply(host.unready() ? 503 : 200, `${host.unready() ?? 'ok'}\n`);
  else if (path === '/metrics') reply(200, await scrape(host.registry), host.registry.contentType);
  else reply(404, 'not found\n');
}

/** One metric at a time, with a turn for the relay in between. */
async function scrape(registry: Registry): Promise<string> {
  let text = '';
  for (const { name } of registry.getMetricsAsArray()) {
    text += `${await registry.getSingleMetricAsString(name)}\n`;
    await setImmediate();
  }
  return text;
}
