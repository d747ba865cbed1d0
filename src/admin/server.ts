import { createServer, type IncomingMessage, type Server, type ServerResponse } from 'node:http';
import { setImmediate } from 'node:timers/promises';
import type { Registry } from 'prom-client';
import { isUnexpanded, UNEXPANDED } from '../config/unexpanded.js';
import type { Controller } from '../control/controller.js';
import { HttpError } from '../http/errors.js';
import type { Logger } from '../telemetry/log.js';
import { authorize, hasToken } from './access.js';
import { ENDPOINTS, type Endpoint, type Endpoints } from './api.js';
import { limitConnections } from './connections.js';
import { type PageFile, pageFile } from './page-files.js';

const MAX_BODY = 128 * 1024;
const LOCKED = `admin.token ${UNEXPANDED}, so no token is accepted; see the warning in the proxy's log`;

interface AdminHost {
  readonly controller: Controller;
  readonly registry: Registry;
  readonly log: Logger;
  /** These come before the usual ones. */
  readonly endpoints?: Endpoints;
  /** Undefined when the proxy is ready, or else why it is not. */
  unready(): string | undefined;
}

export interface Reply extends Omit<PageFile, 'headers'> {
  readonly status: number;
  readonly headers?: Readonly<Record<string, string>>;
}

export function createAdminServer(host: AdminHost): Server {
  const server = createServer({ headersTimeout: 10_000, requestTimeout: 10_000, connectionsCheckingInterval: 1000 });
  limitConnections(server);
  server.timeout = 120_000;
  server.on('request', async (request, response) => {
    try {
      send(response, await answer(host, request));
    } catch (error) {
      if (error instanceof HttpError) return send(response, json(error.status, { error: error.message }));
      if (request.complete) host.log.error({ err: error }, 'an admin request failed');
      response.destroy();
    }
  });
  return server;
}

async function answer(host: AdminHost, request: IncomingMessage): Promise<Reply> {
  const [, path, query] = /^([^?]*)(.*)$/s.exec(request.url ?? '') as RegExpExecArray;
  const unready = host.unready();
  if (path === '/livez') return { status: 200, type: 'text/plain', body: 'ok\n' };
  if (path === '/readyz') return { status: unready ? 503 : 200, type: 'text/plain', body: `${unready ?? 'ok'}\n` };
  if (path === '/metrics') return { status: 200, type: host.registry.contentType, body: await scrape(host.registry) };

  const { controller } = host;
  if (!controller.router.started) throw new HttpError(503, 'the proxy is starting');
  const { admin } = controller.router.snapshot.config;
  const token = admin ? admin.token : undefined;
  const file = await pageFile(path);
  // A browser cannot send the token when it opens a link, so the refusal carries the page, which holds no data.
  if (file) return { ...file, status: path === '/' && token !== undefined && !hasToken(request, token) ? 401 : 200 };
  const endpoint = host.endpoints?.get(path) ?? ENDPOINTS.get(path);
  if (!endpoint) throw new HttpError(404, 'no such path');
  if (isUnexpanded(token)) return json(401, { error: LOCKED, locked: true });
  authorize(request, token, endpoint.changes === true);
  return call(endpoint, controller, request, query);
}

async function call(
  endpoint: Endpoint,
  controller: Controller,
  request: IncomingMessage,
  query: string,
): Promise<Reply> {
  const allowed = endpoint.methods.join(', ');
  if (!endpoint.methods.includes(request.method ?? '')) {
    return { ...json(405, { error: `use ${allowed}` }), headers: { Allow: allowed } };
  }
  const input = { ...Object.fromEntries(new URLSearchParams(query)), ...(await readJson(request)) };
  await controller.refresh();
  return json(200, await endpoint.answer(controller, input));
}

async function readJson(request: IncomingMessage): Promise<object> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of request) {
    size += chunk.length;
    if (size <= MAX_BODY) chunks.push(chunk);
  }
  if (size > MAX_BODY) throw new HttpError(413, 'the body is larger than 128 KiB');
  try {
    return size === 0 ? {} : JSON.parse(Buffer.concat(chunks).toString());
  } catch {
    throw new HttpError(400, 'the body is not JSON');
  }
}

function json(status: number, value: unknown): Reply {
  return { status, type: 'application/json', body: `${JSON.stringify(value)}\n` };
}

function send(response: ServerResponse, { status, type, body, headers }: Reply): void {
  if (status === 401) response.setHeader('WWW-Authenticate', 'Bearer');
  const safety = { 'X-Content-Type-Options': 'nosniff', 'Cross-Origin-Resource-Policy': 'same-origin' };
  response.writeHead(status, { 'Content-Type': type, 'Cache-Control': 'no-store', ...safety, ...headers }).end(body);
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
