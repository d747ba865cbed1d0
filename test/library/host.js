import { once } from 'node:events';
import { createServer } from 'node:http';
import express from 'express';
import { pino } from 'pino';
import { onTestFinished } from 'vitest';
import { createMiddleware } from '../../src/index.js';
import { configFor, sumOf } from '../support/ringway.js';

/** Each builds an application from middleware that runs first, and the one under test. */
export const HOSTS = {
  express: (first, sticky) => express().use(first, sticky, (_request, response) => response.end('host')),
  'node:http': (first, sticky) => (request, response) =>
    first(request, response, () => sticky(request, response, () => response.end('host'))),
};

export function settings(upstreams, pool, top) {
  const { listen: _listen, admin: _admin, ...rest } = configFor(upstreams, pool, top);
  return rest;
}

export async function startHost(build, config, first = (_request, _response, next) => next()) {
  const sticky = createMiddleware(config, { log: pino({ level: 'silent' }) });
  const server = createServer(build(first, sticky)).on('upgrade', sticky.upgrade);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(async () => {
    await sticky.close();
    server.close().closeAllConnections();
  });
  const metric = async (name, labels) => sumOf(await sticky.registry.metrics(), name, labels);
  return { sticky, port: server.address().port, metric };
}
