import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { TLSSocket } from 'node:tls';
import type { Registry } from 'prom-client';
import { ConfigSource } from '../control/config-source.js';
import { Controller } from '../control/controller.js';
import { observe } from '../control/observe.js';
import { HttpError } from '../http/errors.js';
import type { Failure } from '../proxy/contracts.js';
import { NO_KEY, NO_ROUTE } from '../proxy/failures.js';
import { Choice } from '../routing/choice.js';
import { Peer } from '../routing/peer.js';
import { openStore } from '../store/open.js';
import { createLog, type Logger, Throttle } from '../telemetry/log.js';
import { createRegistry } from '../telemetry/metrics.js';
import { messageOf } from '../util/errors.js';
import { answer, responseOn } from './answer.js';
import { type MiddlewareConfig, validateForMiddleware } from './config.js';
import { Exchange } from './exchange.js';
import { Forwarder } from './forwarder.js';
import { scanRequest } from './heads.js';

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

const NOT_RUNNING: Failure = { status: 503, message: 'the proxy is not running' };
const INTERNAL: Failure = { status: 500, message: 'the request could not be forwarded' };
const BODY_READ: Failure = {
  status: 500,
  message: 'earlier middleware has read the request body; mount Ringway before any body parser',
};

/** Sticky routing inside an Express or node:http application. An invalid config object throws at once. */
export function createMiddleware(config: string | MiddlewareConfig, options: MiddlewareOptions = {}): Middleware {
  const level = typeof config === 'string' ? 'info' : validateForMiddleware(config).log.level;
  const log = options.log ?? createLog(level);
  const throttle = new Throttle(log);
  const source = new ConfigSource(config, { validate: validateForMiddleware });
  let controller: Controller | undefined;
  const forwarder = new Forwarder();
  const open = new Set<ServerResponse>();
  let closed = false;

  const ready = source.read().then(async (first) => {
    if (!options.log) log.level = first.log.level;
    controller = new Controller(await openStore(first.redis, log), log);
    source.warn(controller, log);
    await controller.apply(first);
    if (!closed) source.follow(controller, log);
  });
  const settled = ready.catch((error) => log.error({ cause: messageOf(error) }, 'the middleware could not start'));

  /** Returns false for a request that matches no route. `take` is not called then, so its socket is untouched. */
  const route = (request: IncomingMessage, take: () => ServerResponse, early?: Buffer): boolean => {
    if (!controller?.router.started) throw new HttpError(NOT_RUNNING.status, NOT_RUNNING.message);
    const { routes, forwarding } = controller.router.snapshot;
    const head = scanRequest(request);
    const pool = routes.match(head);
    if (pool === undefined) return false;
    if (early && head.length !== 0) throw new HttpError(400, 'an upgrade cannot have a body');
    // node:http has not handed over the socket, so no tunnel can follow.
    if (!early) head.upgrade = false;

    const response = take();
    const began = performance.now();
    const { tally } = pool;
    open.add(response);
    response.once('close', () => {
      open.delete(response);
      tally.observe((performance.now() - began) / 1000);
    });
    const refuse = (failure: Failure): true => {
      tally.unserved.count(failure.status);
      answer(response, failure);
      return true;
    };
    if (closed) return refuse(NOT_RUNNING);
    if (head.length !== 0 && (request.readableDidRead || request.readableEnded || request.readableFlowing)) {
      throttle.write('error', { pool: pool.name }, BODY_READ.message);
      return refuse(BODY_READ);
    }
    const peer = new Peer(request.socket.remoteAddress ?? 'unknown', request.socket instanceof TLSSocket, forwarding);
    const choice = new Choice(pool, head, peer, forwarder.agents.loginsOf(request.socket));
    if (choice.refused) return refuse(NO_KEY);
    const exchange = new Exchange(choice, { request, response, head, peer, early }, forwarder, throttle);
    exchange.start().catch((error) => fail(response, error));
    return true;
  };

  const fail = (response: ServerResponse, error: unknown): void => {
    if (!(error instanceof HttpError)) throttle.write('error', { cause: messageOf(error) }, INTERNAL.message);
    answer(response, error instanceof HttpError ? error : INTERNAL);
  };

  const accept = (request: IncomingMessage, take: () => ServerResponse, next?: () => void, early?: Buffer): void => {
    const run = (): void => {
      if (request.socket.destroyed) return;
      try {
        if (route(request, take, early)) return;
      } catch (error) {
        fail(take(), error);
        return;
      }
      if (next) next();
      else answer(take(), NO_ROUTE);
    };
    if (controller?.router.started) run();
    else settled.then(run);
  };

  const handler = (request: IncomingMessage, response: ServerResponse, next?: () => void): void =>
    accept(request, () => response, next);

  return Object.assign(handler, {
    ready,
    registry: createRegistry(async (refresh) => {
      await settled;
      const observed = controller ? await observe(controller, refresh) : { pools: [], reloads: {} };
      return { ...observed, incidents: forwarder.incidents };
    }),
    upgrade(request: IncomingMessage, socket: Duplex, head: Buffer, next?: () => void): void {
      // node:http has taken its own listener off, and a reset would otherwise end the host.
      socket.on('error', () => socket.destroy());
      let response: ServerResponse | undefined;
      accept(request, () => (response ??= responseOn(socket as Socket, request)), next, head);
    },
    async reload(next?: string | MiddlewareConfig): Promise<void> {
      await ready;
      if (closed) throw new Error('the middleware is closed');
      await source.reload(next);
    },
    async close(): Promise<void> {
      closed = true;
      await settled;
      source.close();
      await controller?.close();
      for (const response of open) response.destroy();
      forwarder.agents.close();
    },
  });
}
