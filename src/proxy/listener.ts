import { createServer, type Server, type Socket } from 'node:net';
import { isDeepStrictEqual } from 'node:util';
import { ownResponse } from '../http/forward.js';
import { parseProxyHeader } from '../http/proxy-header.js';
import { unmapped } from '../routing/peer.js';
import type { Router } from '../routing/router.js';
import type { RequestLog } from '../telemetry/request-log.js';
import type { Tally } from '../telemetry/tally.js';
import { messageOf } from '../util/errors.js';
import { Certificates } from './certificates.js';

/** Connections that are being told of the limit, and for how long. Beyond these, they are closed without a word. */
const MAX_REFUSING = 1000;
const REFUSAL_MS = 1000;

export interface ListenerHost {
  readonly router: Router;
  readonly tally: Tally;
  readonly log: RequestLog;
  /** The socket is ready to carry HTTP from the client at `address`. */
  admit(socket: Socket, address: string): void;
}

/** One listening socket, and all that comes before HTTP: the connection limit, the PROXY header and TLS. */
export class Listener {
  readonly server: Server = createServer({ allowHalfOpen: true, noDelay: true }, (socket) => this.#accept(socket));
  readonly #index: number;
  readonly #host: ListenerHost;
  readonly #awaitingHeader = new Set<Socket>();
  #certificates: Certificates | undefined;
  /** The settings that `#certificates` was last compared with. */
  #compared: object | undefined;
  #refusing = 0;

  /** `index` is its place in `listen`, whose entry is read afresh for each connection. */
  constructor(index: number, host: ListenerHost) {
    this.#index = index;
    this.#host = host;
  }

  close(): void {
    this.server.close();
    for (const socket of this.#awaitingHeader) socket.destroy();
  }

  #accept(socket: Socket): void {
    // Every error is followed by "close", which is where it is dealt with.
    socket.on('error', ignore);
    const { config, forwarding } = this.#host.router.snapshot;
    const { tls, proxyProtocol } = config.listen[this.#index];
    const address = socket.remoteAddress;
    if (address === undefined) socket.destroy();
    else if (this.#host.tally.inFlight >= config.limits.connections)
      this.#refuse(socket, config.limits.connections, !tls);
    else if (!proxyProtocol) this.#open(socket, address);
    else if (forwarding.trusts(unmapped(address))) this.#readHeader(socket, address, config.limits.headTimeout);
    else this.#reject(socket, 'this listener takes the PROXY protocol, and the sender is not in trustedProxies');
  }

  #readHeader(socket: Socket, address: string, timeout: number): void {
    const { tally } = this.#host;
    const timer = setTimeout(() => socket.destroy(), timeout);
    let bytes: Buffer | undefined;
    const leave = (): void => {
      clearTimeout(timer);
      tally.inFlight--;
      this.#awaitingHeader.delete(socket);
      socket.off('data', onData).off('end', onEnd).off('close', leave);
    };
    const onEnd = (): unknown => socket.destroy();
    const onData = (chunk: Buffer): void => {
      bytes = bytes ? Buffer.concat([bytes, chunk]) : chunk;
      try {
        const header = parseProxyHeader(bytes);
        if (header === undefined) return;
        leave();
        socket.pause().unshift(bytes.subarray(header.length));
        this.#open(socket, header.client ?? address);
      } catch (error) {
        this.#reject(socket, messageOf(error));
      }
    };
    tally.inFlight++;
    this.#awaitingHeader.add(socket);
    socket.on('data', onData).on('end', onEnd).on('close', leave);
  }

  #open(socket: Socket, address: string): void {
    const { tls } = this.#host.router.snapshot.config.listen[this.#index];
    if (tls !== this.#compared && !isDeepStrictEqual(tls, this.#certificates?.settings)) {
      this.#certificates = tls && new Certificates(tls);
    }
    this.#compared = tls;
    const ready = this.#certificates?.terminate(socket).on('error', ignore) ?? socket;
    this.#host.admit(ready, address);
    if (ready.isPaused()) ready.resume();
  }

  #reject(socket: Socket, cause: string): void {
    this.#host.tally.count(400);
    this.#host.log.rejection(cause);
    socket.destroy();
  }

  #refuse(socket: Socket, limit: number, canAnswer: boolean): void {
    this.#host.tally.count(503);
    this.#host.log.overloaded(limit);
    if (!canAnswer || this.#refusing >= MAX_REFUSING) {
      socket.destroy();
      return;
    }
    this.#refusing++;
    const timer = setTimeout(() => socket.destroy(), REFUSAL_MS);
    socket.resume().end(ownResponse(503, 'the proxy has too many connections', 'Connection: close\r\n'));
    socket.on('close', () => {
      this.#refusing--;
      clearTimeout(timer);
    });
  }
}

function ignore(): void {}
