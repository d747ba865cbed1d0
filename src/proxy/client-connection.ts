import type { Socket } from 'node:net';
import { TLSSocket } from 'node:tls';
import type { LimitsConfig } from '../config/limits-schema.js';
import type { PoolConfig } from '../config/pool-schema.js';
import { BodyReader, type BodySink } from '../http/body.js';
import { CR, LF } from '../http/bytes.js';
import { HttpError } from '../http/errors.js';
import { RequestHead } from '../http/request-head.js';
import type { MemoryGuard } from '../resources/memory-guard.js';
import type { Resource } from '../resources/shortage.js';
import { Peer } from '../routing/peer.js';
import type { Router } from '../routing/router.js';
import type { PoolAccount } from '../routing/snapshot.js';
import type { RequestLog } from '../telemetry/request-log.js';
import { CLIENT_GONE, type Tally } from '../telemetry/tally.js';
import { clock, NEVER, TICK_MS, type Timed } from '../util/clock.js';
import { ByteQueue } from './byte-queue.js';
import { type Carrier, ClientResponse } from './client-response.js';
import type { ConnectionPool } from './connection-pool.js';
import type { Failure, Request, RequestSink } from './contracts.js';
import { COST } from './costs.js';
import { dispatch } from './dispatch.js';
import { NO_KEY, NO_ROUTE, shortageOf } from './failures.js';
import { Logins } from './logins.js';
import { afterWrites, output } from './output.js';
import { Pace } from './pace.js';
import { crowd, LARGE } from './read-buffers.js';
import { inThisTurn, type Reader } from './turn.js';
import type { UpstreamConnection } from './upstream-connection.js';

/** What the client connections of one process share. */
export interface ClientHost {
  readonly router: Router;
  readonly connections: ConnectionPool;
  readonly tally: Tally;
  readonly log: RequestLog;
  readonly limits: LimitsConfig;
  readonly memory: MemoryGuard;
  /** Set when the proxy is shutting down: each response is then the last on its connection. */
  readonly draining: boolean;
  forget(client: ClientConnection): void;
  onShortage(resource: Resource): void;
}

/** How much of the next requests is read ahead. Reading on is how a client's close is noticed. */
const MAX_READ_AHEAD = 64 * 1024;
/** RFC 9112 section 9.6: closing on unread bytes would reset the connection, and could take the response with it. */
const LINGER_MS = 2000;

/** More than the kernel's buffers take from a client that reads nothing. */
const BEYOND_KERNEL = 6 * 1024 * 1024;

enum Phase {
  Idle,
  Head,
  Body,
  /** The request is complete and its response is not. */
  Waiting,
  /** The response is complete and the client has yet to take it. */
  Flushing,
  Tunnel,
  Closing,
}

/** Reads requests from one HTTP/1 client, one at a time, and keeps its deadlines. */
export class ClientConnection implements Request, Carrier, BodySink, Reader, Timed {
  readonly head = new RequestHead();
  readonly logins = new Logins<UpstreamConnection>();
  peer: Peer;
  readonly #host: ClientHost;
  /** The socket under any TLS. */
  readonly #plain: Socket;
  readonly #input = new ByteQueue();
  readonly #body = new BodyReader();
  readonly #response = new ClientResponse(this);
  #phase = Phase.Idle;
  #exchange: RequestSink | undefined;
  #account: PoolAccount | undefined;
  /** When the current request's head was complete, or 0 if there is none. */
  #began = 0;
  #readDeadline: number;
  #writeDeadline = NEVER;
  #upstreamBehind = false;
  /** While the client waits for a 100: the time that upstreams have to send it, which is not held against the client. */
  #continueTime = 0;
  /** Bytes of the current request's body so far. */
  #uploaded = 0;
  #pace: Pace | undefined;
  #stalled = false;
  #probed = false;
  #paused = false;
  #reading = false;

  constructor(
    readonly socket: Socket,
    address: string,
    host: ClientHost,
    plain: Socket,
  ) {
    this.#host = host;
    this.#plain = plain;
    this.peer = new Peer(address, socket instanceof TLSSocket, host.router.snapshot.forwarding);
    this.#readDeadline = clock.after(this.#limits.headTimeout);
    socket.on('data', (chunk: Buffer) => this.#onData(chunk));
    socket.on('end', () => this.#onEnd());
    socket.on('close', () => this.destroy());
    clock.watch(this);
  }

  get reusable(): boolean {
    return this.#phase === Phase.Waiting && this.head.persistent && !this.#host.draining;
  }

  /** TLS makes a second copy of each write, and keeps the room for it. Large ones are for clients that are known to read. */
  get sparing(): boolean {
    return this.peer.secure && this.#response.carried < BEYOND_KERNEL;
  }

  /** Roughly the bytes that it holds. */
  get cost(): number {
    const upload = this.#upstreamBehind
      ? COST.upload
      : this.#response.status === 0
        ? Math.min(this.#uploaded, COST.upload)
        : 0;
    const held = this.head.bytes.length + this.#input.bytes.length + upload + (this.#stalled ? COST.download : 0);
    return held + (this.peer.secure ? COST.secure : COST.plain);
  }

  /** Whether it is the client that is waited for. */
  get holdsUp(): boolean {
    return this.#stalled || (this.#phase !== Phase.Waiting && this.#phase !== Phase.Tunnel);
  }

  get #limits(): LimitsConfig {
    return this.#host.limits;
  }

  /** Closes it at once. A reset also frees what the kernel has yet to send. */
  shed(): void {
    if (!this.#plain.destroyed) this.#plain.resetAndDestroy();
    this.destroy();
  }

  /** Gives an idle connection `ms` to send a request that may be on its way. */
  hurry(ms: number): void {
    if (this.#phase === Phase.Idle) this.#readDeadline = Math.min(this.#readDeadline, clock.after(ms));
  }

  destroy(): void {
    this.#cancel(CLIENT_GONE);
    this.#record();
    this.#phase = Phase.Closing;
    const { socket } = this;
    // An orderly close would tell the client that a body with no framing is whole.
    const cutShort = this.#response.unframed && (!this.#response.ended || socket.writableLength > 0);
    if (cutShort && !socket.destroyed && !this.#plain.destroyed) this.#plain.resetAndDestroy();
    socket.destroy();
    this.#setStalled(false);
    this.logins.close();
    clock.forget(this);
    this.#host.forget(this);
  }

  tick(now: number, elapsed: number): void {
    // Not at the start, where it would cost a connection that carries one request four system calls.
    if (!this.#probed && this.#limits.tcpKeepAlive) this.socket.setKeepAlive(true, this.#limits.tcpKeepAlive);
    this.#probed = true;
    if (now >= this.#writeDeadline) this.#abort();
    else if (this.#phase === Phase.Body && this.#trickles(elapsed))
      this.#refuse(408, 'the request body came too slowly');
    else if (now < this.#readDeadline) return;
    else if (this.#phase === Phase.Head) this.#refuse(408, 'the request head took too long');
    else if (this.#phase === Phase.Body) this.#refuse(408, 'the request body stalled');
    else this.destroy();
  }

  catchUp(): void {
    this.#read();
  }

  data(bytes: Buffer, start: number, end: number): void {
    this.#continueTime = 0;
    this.#uploaded += end - start;
    this.#exchange?.write(bytes, start, end);
  }

  resumeRequest(): void {
    if (!this.#upstreamBehind) return;
    this.#setUpstreamBehind(false);
    this.#throttle();
  }

  flushResponse(): boolean {
    const keptUp = output.post(this.socket);
    if (!keptUp) this.#awaitClient();
    return keptUp;
  }

  onContinue(): void {
    if (this.#continueTime === 0) return;
    this.#continueTime = 0;
    this.#setUpstreamBehind(this.#upstreamBehind);
  }

  onTunnel(): void {
    this.#phase = Phase.Tunnel;
    this.#readDeadline = NEVER;
    this.#record();
    this.#read();
  }

  onResponseEnd(): void {
    const goesOn = this.#phase !== Phase.Tunnel && !this.#response.closes;
    const keptUp = goesOn ? output.post(this.socket) : output.flush(this.socket);
    if (this.#phase === Phase.Tunnel) {
      this.#endOutput();
      return;
    }
    const wasLast = this.#phase === Phase.Waiting && !this.head.persistent && this.#input.size === 0;
    this.#exchange = undefined;
    this.#upstreamBehind = false;
    this.#record();
    if (this.#response.closes) {
      if (wasLast && this.socket.writableLength === 0 && !this.peer.secure) this.destroy();
      else this.#close();
    } else if (keptUp) {
      this.#becomeIdle();
    } else {
      this.#phase = Phase.Flushing;
      this.#awaitClient();
    }
  }

  onFailure(failure: Failure): void {
    this.#exchange = undefined;
    if (this.#phase !== Phase.Tunnel && !failure.shortage) this.#host.log.failure(this.#account, failure);
    if (this.#response.status === 0) this.#response.own(failure.status, failure.message);
    else this.#abort();
  }

  #onData(chunk: Buffer): void {
    const canWait = this.#input.size === 0 && chunk.length < LARGE;
    this.#input.adopt(chunk, 0, chunk.length);
    this.#host.memory.spend(chunk.length);
    if (canWait) inThisTurn(this);
    else this.#read();
  }

  /** Works through the input for as long as the phase allows. It loops, so pipelined requests use no stack. */
  #read(): void {
    if (this.#reading) return;
    this.#reading = true;
    const input = this.#input;
    try {
      while (input.size > 0 && this.#phase !== Phase.Waiting && this.#phase !== Phase.Flushing) {
        if (this.#phase <= Phase.Head) this.#readHead();
        else if (this.#phase === Phase.Closing) input.clear();
        else this.#forward();
      }
    } catch (error) {
      if (error instanceof HttpError) this.#refuse(error.status, error.message);
      else this.#crash(error);
    }
    this.#reading = false;
    if (input.size === 0 || this.#phase === Phase.Closing) input.clear();
    this.#throttle();
  }

  #readHead(): void {
    const input = this.#input;
    const { bytes, start, end } = input;
    const next = this.head.read(bytes, start, end);
    input.start = next < 0 ? end : next;
    if (next >= 0) {
      this.#beginRequest();
    } else if (this.#phase === Phase.Idle && !isBlank(bytes, start, end)) {
      this.#phase = Phase.Head;
      this.#readDeadline = clock.after(this.#limits.headTimeout);
    }
  }

  #beginRequest(): void {
    const { head } = this;
    const { router, connections } = this.#host;
    const { forwarding, routes } = router.snapshot;
    if (this.peer.policy !== forwarding) this.peer = new Peer(this.peer.address, this.peer.secure, forwarding);
    const short = this.#host.memory.refusesRequests;
    const pool = head.maxForwards === 0 || short ? undefined : routes.match(head);
    this.#began = performance.now();
    this.#account = pool?.account;
    this.#phase = Phase.Body;
    this.#continueTime = pool !== undefined && head.expectsContinue ? longestSilence(pool.config) : 0;
    const exchange = pool && dispatch(pool, this, this.#response, connections);
    this.#exchange = exchange;
    // Whatever came with the head is read first: it then leaves in the same write, or not at all if it is malformed.
    this.#body.begin(head.length);
    this.#readBody();
    if (exchange !== undefined) {
      exchange.start();
      if (this.#phase === Phase.Body) this.#setUpstreamBehind(!exchange.flush());
    } else if (pool !== undefined) {
      this.#answer(pool.tally.unserved, NO_KEY);
    } else if (short) {
      head.persistent = false;
      this.#host.onShortage('memory');
      this.#answer(this.#host.tally, shortageOf('memory'));
    } else if (head.maxForwards === 0) {
      this.#response.own(head.method === 'OPTIONS' ? 200 : 501, '');
    } else {
      this.#answer(this.#host.tally, NO_ROUTE);
    }
  }

  #forward(): void {
    const input = this.#input;
    if (this.#phase === Phase.Body) {
      this.#readBody();
    } else {
      this.data(input.bytes, input.start, input.end);
      input.clear();
    }
    this.#setUpstreamBehind(this.#exchange?.flush() === false);
  }

  #readBody(): void {
    const input = this.#input;
    input.start = this.#body.read(input.bytes, input.start, input.end, this);
    if (!this.#body.done) return;
    this.#phase = Phase.Waiting;
    this.#readDeadline = NEVER;
    this.#exchange?.end(this.#body.trailers);
  }

  #setUpstreamBehind(behind: boolean): void {
    this.#upstreamBehind = behind;
    if (this.#phase !== Phase.Body) return;
    this.#readDeadline = behind ? NEVER : clock.after(this.#limits.bodyTimeout + this.#continueTime);
  }

  /** Only the time in which the client was free to send counts against it. */
  #trickles(elapsed: number): boolean {
    const { minBodyRate, bodyTimeout } = this.#limits;
    if (minBodyRate === undefined || this.#upstreamBehind || this.#continueTime > 0) return false;
    this.#pace ??= new Pace();
    return this.#pace.advance(elapsed, this.#uploaded, minBodyRate) > bodyTimeout + TICK_MS;
  }

  #setStalled(stalled: boolean): void {
    if (stalled !== this.#stalled) crowd.stalled += stalled ? 1 : -1;
    this.#stalled = stalled;
  }

  #throttle(): void {
    const pause = (this.#upstreamBehind && this.#phase !== Phase.Waiting) || this.#input.size >= MAX_READ_AHEAD;
    if (pause === this.#paused) return;
    this.#paused = pause;
    if (pause) this.socket.pause();
    else this.socket.resume();
  }

  #awaitClient(): void {
    if (this.#writeDeadline !== NEVER) return;
    this.#writeDeadline = clock.after(this.#limits.bodyTimeout);
    this.#setStalled(!this.socket.destroyed);
    this.#host.memory.spend(COST.download);
    afterWrites(this.socket, () => {
      this.#setStalled(false);
      if (this.socket.writableEnded) return;
      this.#writeDeadline = NEVER;
      if (this.#phase === Phase.Flushing) this.#becomeIdle();
      else this.#exchange?.resumeResponse();
    });
  }

  #becomeIdle(): void {
    this.#phase = Phase.Idle;
    this.#readDeadline = clock.after(this.#host.draining ? LINGER_MS / 2 : this.#limits.idleTimeout);
    this.#response.reset();
    this.head.method = '';
    this.#read();
  }

  #onEnd(): void {
    this.#read();
    if (this.#phase === Phase.Tunnel) this.#exchange?.end('');
    else if (this.#phase === Phase.Body || this.#phase === Phase.Waiting) this.destroy();
    else if (this.#phase !== Phase.Closing) this.#close();
  }

  #answer(tally: Tally, { status, message }: Failure): void {
    tally.count(status);
    this.#response.own(status, message);
  }

  /** Ends the connection over a request that cannot be read to its end. */
  #refuse(status: number, message: string): void {
    if (this.#response.status !== 0) {
      this.#abort();
      return;
    }
    if (this.#exchange === undefined) this.#host.tally.count(status);
    this.#cancel(status);
    this.#host.log.refusal(status, message);
    this.#response.own(status, message);
  }

  #crash(error: unknown): void {
    this.#host.log.bug(error);
    this.#abort();
  }

  /** Ends a response that cannot be completed, in a way that the client cannot take for its end. */
  #abort(): void {
    output.flush(this.socket);
    this.destroy();
  }

  #close(): void {
    this.#phase = Phase.Closing;
    this.#readDeadline = NEVER;
    this.#endOutput();
    this.#read();
  }

  #endOutput(): void {
    this.#writeDeadline = clock.after(this.#limits.bodyTimeout);
    this.socket.end(() => {
      this.#writeDeadline = NEVER;
      if (this.#phase === Phase.Closing) this.#readDeadline = clock.after(LINGER_MS);
    });
  }

  #cancel(status: number): void {
    const exchange = this.#exchange;
    this.#exchange = undefined;
    exchange?.cancel(status);
  }

  #record(): void {
    if (this.#began === 0) return;
    const seconds = (performance.now() - this.#began) / 1000;
    const { status, upstream } = this.#response;
    this.#account?.tally.observe(seconds);
    if (this.#host.router.snapshot.config.log.access) {
      this.#host.log.access(this, this.#account, status || CLIENT_GONE, upstream?.id, seconds);
    }
    this.#began = this.#uploaded = 0;
    this.#account = this.#pace = undefined;
    this.head.release();
  }
}

/** Some clients follow a body with a line end, which does not begin another request. */
function isBlank(bytes: Buffer, start: number, end: number): boolean {
  for (let at = start; at < end; at++) if (bytes[at] !== CR && bytes[at] !== LF) return false;
  return true;
}

function longestSilence({ timeouts, retries }: PoolConfig): number {
  return (timeouts.connect + timeouts.response) * (retries + 1);
}
