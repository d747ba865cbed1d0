import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Duplex } from 'node:stream';
import type { Registry } from 'prom-client';
import { ConfigSource } from '../control/config-source.js';
import { Controller } from '../control/controller.js';
import { createRegistry } from '../control/metrics.js';
import { observe } from '../control/observe.js';
import { openState } from '../state/open.js';
import { createLog, type Logger } from '../telemetry/log.js';
import { messageOf } from '../util/errors.js';
import { HostRequest } from './client/request.js';
import { type MiddlewareConfig, validateForMiddleware } from './config.js';
import { MiddlewarePlane } from './plane.js';

export interface MiddlewareOptions {
  /** A pino logger. By default, JSON lines go to standard output. */
  readonly log?: Logger;
}

export interface Middleware {
  /** A request that matches no route goes to `next`, or gets 404 if there is none. */
  (request: IncomingMessage, response: ServerResponse, next?: () => void): void;
  /** A listener for the server's `upgrade` event. */
  upgrade(request: IncomingMessage, socket: Duplex, head: Buffer, next?: () => void): void;
  /** Resolves once the upstreams have been checked, and rejects if a file is refused. Requests wait for it. */
  readonly ready: Promise<void>;
  readonly registry: Registry;
  /** Takes a new config, or reads the file again. If that is refused it rejects, and the running one stays. */
  reload(config?: string | MiddlewareConfig): Promise<void>;
  /** Stops health checks and the file watch, and cuts the exchanges that are still open. */
  close(): Promise<void>;
}

/** Sticky routing inside an Express or node:http application. An invalid config object throws at once. */
export function createMiddleware(config: string | MiddlewareConfig, options: MiddlewareOptions = {}): Middleware {
  const level = typeof config === 'string' ? 'info' : validateForMiddleware(config).log.level;
  const log = options.log ?? createLog(level);
  const source = new ConfigSource(config, { validate: validateForMiddleware });
  let controller: Controller | undefined;
  const plane = new MiddlewarePlane(log);

  const ready = source.read().then(async (first) => {
    if (!options.log) log.level = first.log.level;
    controller = new Controller(await openState(first.redis, log, first.state?.file), log);
    plane.router = controller.router;
    source.warn(controller, log);
    await controller.apply(first);
    if (plane.running) source.follow(controller, log);
  });
  const settled = ready.catch((error) => log.error({ cause: messageOf(error) }, 'the middleware could not start'));

  const accept = (request: IncomingMessage, reply: ServerResponse | Buffer, next?: () => void): void => {
    if (request.socket.destroyed) return;
    const socket = plane.sockets.of(request.socket);
    const serve = (): void => {
      if (!request.socket.destroyed && !new HostRequest(plane, socket, request, reply).serve(next !== undefined))
        next?.();
    };
    const queue = (): void => (Buffer.isBuffer(reply) ? serve() : socket.inTurn(reply, serve));
    if (plane.started) queue();
    else settled.then(queue);
  };
  const handler = (request: IncomingMessage, response: ServerResponse, next?: () => void): void =>
    accept(request, response, next);

  return Object.assign(handler, {
    ready,
    registry: createRegistry(async (refresh) => {
      await settled;
      const observed = controller ? await observe(controller, refresh) : { pools: [], reloads: {} };
      return { ...observed, incidents: plane.counters.incidents };
    }),
    upgrade(request: IncomingMessage, socket: Duplex, head: Buffer, next?: () => void): void {
      // node:http has taken its own listener off, and a reset would otherwise end the host.
      socket.on('error', () => socket.destroy());
      accept(request, head, next);
    },
    async reload(next?: string | MiddlewareConfig): Promise<void> {
      await ready;
      if (!plane.running) throw new Error('the middleware is closed');
      await source.reload(next);
    },
    async close(): Promise<void> {
      plane.running = false;
      await settled;
      source.close();
      await controller?.close();
      plane.close();
    },
  });
}
