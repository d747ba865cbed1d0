// Every pair of a client side and an upstream side. Each runs in this process, so that a test can reach into it.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { describe, onTestFinished } from 'vitest';
import { createMiddleware } from '../../src/index.js';
import { keptLog, metricsOf, serve as serveRelay } from '../support/in-process.js';
import { relayThrough } from '../support/raw.js';

/**
 * `differences` are the topics on which a pair cannot do what the relay does. A test asserts what it does instead, and
 * `page` must have a row for each.
 */
export const PAIRS = [
  { name: 'relay', serve: serveRelay, differences: [] },
  {
    name: 'middleware',
    serve: serveMiddleware,
    page: 'middleware.md',
    differences: ['Trailers', 'Interim responses', 'Parser', 'Fields', 'Early responses', 'Upgrades'],
  },
];

/** Runs the tests that `define` declares once for each pair. */
export function forEachPair(define) {
  for (const { name, serve, differences } of PAIRS) {
    const differs = (topic) => differences.includes(topic);
    /** A message's fields, without those that say that a connection is kept, where the pair always adds them. */
    const fieldsOf = ({ fields }) => {
      const { connection, 'keep-alive': _hint, ...others } = fields;
      return differs('Fields') && connection === 'keep-alive' ? others : fields;
    };
    describe(name, () => define({ serve, relay: relayThrough(serve), differs, fieldsOf }));
  }
}

async function serveMiddleware(config) {
  const own = ({ listen: _listen, admin: _admin, ...rest }) => rest;
  const { log, logs } = keptLog();
  const sticky = createMiddleware(own(config), { log });
  const server = createServer(sticky).on('upgrade', sticky.upgrade);
  await Promise.all([sticky.ready, once(server.listen(0, '127.0.0.1'), 'listening')]);
  onTestFinished(async () => {
    await sticky.close();
    server.close().closeAllConnections();
  });
  return {
    port: server.address().port,
    logs,
    close: sticky.close,
    ...metricsOf(sticky.registry),
    reload: (next) => sticky.reload(own(next)),
  };
}
