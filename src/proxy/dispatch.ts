import { Choice } from '../routing/choice.js';
import type { PoolSnapshot } from '../routing/snapshot.js';
import type { ConnectionPool } from './connection-pool.js';
import type { Request, RequestSink, ResponseSink } from './contracts.js';
import { dispatchToCopies } from './copies/dispatch.js';
import { Exchange } from './exchange.js';

/** The upstream half for a request, or nothing if the pool refuses it for having no key. */
export function dispatch(
  pool: PoolSnapshot,
  request: Request,
  sink: ResponseSink,
  connections: ConnectionPool,
): RequestSink | undefined {
  const choice = new Choice(pool, request.head, request.peer, request.logins);
  if (choice.refused) return undefined;
  const spread = pool.config.replicas !== undefined || (pool.handoff !== undefined && pool.handoff.eras.length > 0);
  return (
    (spread && dispatchToCopies(choice, request, sink, connections)) || new Exchange(choice, request, sink, connections)
  );
}
