import type { PoolConfig } from '../config/pool-schema.js';
import { continuesLogin, logsIn, offersLogin } from '../http/auth.js';
import { HttpError } from '../http/errors.js';
import { writeChunk, writeLastChunk, writeRequestHead } from '../http/forward.js';
import { CHUNKED } from '../http/head.js';
import { CONTINUE, type ResponseHead } from '../http/response-head.js';
import { type Resource, shortageIn } from '../resources/shortage.js';
import type { Course } from '../routing/choice.js';
import type { Upstream } from '../routing/snapshot.js';
import type { PoolTally } from '../telemetry/tally.js';
import { clock, NEVER } from '../util/clock.js';
import { ByteQueue } from './byte-queue.js';
import type { ConnectionPool } from './connection-pool.js';
import type { Failure, Request, RequestSink, ResponseSink } from './contracts.js';
import { failureOf, isOurFault, NO_UPSTREAM, shortageOf } from './failures.js';
import { HeldResponse } from './held-response.js';
import { afterWrites, output } from './output.js';
import type { ConnectionUser, Fault, UpstreamConnection } from './upstream-connection.js';

/** The largest body that is kept so that it can be sent again. */
export const MAX_REPLAY = 64 * 1024;

/** The upstream half of one request: it sends it, tries again where that is safe, and hands back the response. */
export class Exchange implements RequestSink, ConnectionUser {
  /** Dropped once the response begins, so that a long one does not keep its snapshot alive. */
  #course: Course | undefined;
  readonly #request: Request;
  readonly #sink: ResponseSink;
  /** Stands in for the sink while the course keeps the response waiting. */
  #held: HeldResponse | undefined;
  readonly #connections: ConnectionPool;
  readonly #tally: PoolTally;
  readonly #timeouts: PoolConfig['timeouts'];
  #connection: UpstreamConnection | undefined;
  /** The body so far: what waits for a connection, and then what is kept for another attempt. */
  #body: ByteQueue | undefined;
  #trailers = '';
  #replayable: boolean;
  /** Whether the current connection has been sent anything. */
  #sent = false;
  /** Whether the client holds its body back until the upstream asks for it. */
  #awaitsContinue: boolean;
  #requestEnded = false;
  #responseEnded = false;
  #upstreamBehind = false;
  #clientBehind = false;
  /** Set while a challenge waits for the end of the upload. An early answer would end both connections, and the login. */
  #onUploaded: (() => void) | undefined;
  #tunnel = false;
  #over = false;

  constructor(course: Course, request: Request, sink: ResponseSink, connections: ConnectionPool) {
    this.#course = course;
    this.#request = request;
    this.#sink = sink;
    this.#connections = connections;
    this.#tally = course.pool.tally;
    this.#timeouts = course.pool.config.timeouts;
    this.#replayable = request.head.idempotent;
    this.#awaitsContinue = request.head.expectsContinue;
  }

  get sparing(): boolean {
    return this.#request.sparing;
  }

  get #receiver(): ResponseSink {
    return this.#held ?? this.#sink;
  }

  start(): void {
    const chosen = this.#course?.begin();
    if (chosen === undefined) this.#attempt(NO_UPSTREAM);
    else chosen.then(() => this.#attempt(NO_UPSTREAM));
  }

  write(bytes: Buffer, start: number, end: number): void {
    if (this.#over) return;
    this.#awaitsContinue = false;
    if (!this.#sent || this.#replayable) {
      this.#body ??= new ByteQueue();
      this.#body.adopt(bytes, start, end);
    }
    if (!this.#sent) return;
    this.#connection?.expectEarlyAnswer();
    this.#writeBody(bytes, start, end);
    this.#limitReplay();
  }

  end(trailers: string): void {
    this.#requestEnded = true;
    this.#trailers = trailers;
    if (!this.#sent || this.#connection === undefined) return;
    const { socket } = this.#connection;
    if (this.#tunnel) {
      output.flush(socket);
      socket.end();
      if (this.#responseEnded) this.#release()?.detach();
    } else if (this.#request.head.length === CHUNKED) {
      writeLastChunk(output.to(socket), trailers);
    }
    if (this.#onUploaded !== undefined) this.#endWait(true);
  }

  flush(): boolean {
    const connection = this.#connection;
    if (!this.#sent || connection === undefined) return this.#over || (this.#body?.size ?? 0) <= MAX_REPLAY;
    if (!output.post(connection.socket) && !this.#upstreamBehind) this.#awaitUpstream(connection);
    this.#arm(connection);
    return !this.#upstreamBehind;
  }

  resumeResponse(): void {
    this.#clientBehind = false;
    if (this.#connection === undefined) return;
    this.#arm(this.#connection);
    this.#connection.resume();
  }

  cancel(status: number): void {
    this.#held = undefined;
    this.#abandon(status);
  }

  onOpen(): void {
    this.#send();
    if (this.flush()) this.#sink.resumeRequest();
  }

  onInterim(head: ResponseHead): void {
    if (head.status === 100 && this.#awaitsContinue) {
      this.#awaitsContinue = false;
      this.#arm(this.#connection as UpstreamConnection);
    }
    this.#sink.interim(head);
  }

  onHead(head: ResponseHead): void {
    if (head.status === 101) {
      if (!this.#request.head.upgrade || !head.upgrade) throw new HttpError(400, 'a 101 that was not asked for');
      this.#tunnel = true;
      this.#requestEnded = false;
    }
    const settled = this.#course?.served(head);
    this.#count(head.status);
    this.#replayable = false;
    this.#body = undefined;
    const connection = this.#connection as UpstreamConnection;
    connection.bound ||= offersLogin(head);
    const uploaded = connection.bound ? this.#followLogin(head, connection.upstream) : undefined;
    const wait = settled && uploaded ? Promise.all([settled, uploaded]) : (settled ?? uploaded);
    if (wait !== undefined) this.#holdUntil(wait);
    this.#receiver.head(head, connection.upstream);
  }

  data(bytes: Buffer, start: number, end: number): void {
    if (!this.#over) this.#receiver.data(bytes, start, end);
  }

  onRead(): void {
    this.#clientBehind = !this.#receiver.flush();
    const connection = this.#connection;
    if (connection === undefined) return;
    if (this.#clientBehind) connection.pause();
    if (this.#clientBehind && this.#onUploaded !== undefined) this.#endWait(false);
    // A head that trickles in does not earn more time.
    if (this.#course === undefined) this.#arm(connection);
  }

  onComplete(trailers: string, reusable: boolean): void {
    this.#responseEnded = true;
    if (this.#onUploaded !== undefined) {
      if (!reusable) this.#endWait(false);
    } else if (!this.#tunnel) {
      this.#putAway(reusable);
    } else if (this.#requestEnded) {
      this.#release()?.detach();
    } else {
      // Nothing is left to hold back, and the half that stays open needs its deadline.
      this.resumeResponse();
    }
    this.#receiver.end(trailers);
  }

  onFault(fault: Fault, error?: Error): void {
    if (this.#onUploaded !== undefined) {
      this.#endWait(false);
      if (this.#responseEnded) return;
    }
    const { upstream, open, uses, answered } = this.#connection as UpstreamConnection;
    const failure = failureOf(fault, upstream, error);
    const course = this.#course;
    const shortage = open ? undefined : shortageIn(error);
    if (shortage !== undefined) {
      this.#refuse(shortage);
      return;
    }
    const unreachable = !open && !isOurFault(error);
    if (unreachable) course?.pool.reportUnreachable(upstream, failure.cause ?? 'connecting timed out', error);
    if (course === undefined || (this.#sent && (!this.#replayable || answered))) {
      this.#fail(failure);
    } else if (fault === 'closed' && uses > 0 && !upstream.gone) {
      // A pooled connection that had gone stale says nothing about the upstream.
      this.#open(upstream);
    } else {
      course.advance(unreachable || upstream.gone);
      this.#attempt(failure);
    }
  }

  #attempt(otherwise: Failure): void {
    if (this.#over) return;
    while (this.#course?.upstream?.gone) this.#course.advance(true);
    const upstream = this.#course?.upstream;
    if (upstream === undefined) {
      this.#fail(otherwise);
      return;
    }
    const { head, logins } = this.#request;
    const own = logins.take(upstream);
    const kept =
      own?.socket.destroyed === false ? own : this.#connections.take(upstream, head.idempotent && head.length === 0);
    if (kept === undefined) this.#open(upstream);
    else this.#use(kept);
  }

  #open(upstream: Upstream): void {
    const connection = this.#connections.open(upstream);
    if (connection === undefined) this.#refuse('descriptors');
    else this.#use(connection);
  }

  /** No other upstream is tried: it would take a key or a session from one that is well. */
  #refuse(resource: Resource): void {
    this.#connections.host.onShortage(resource);
    this.#release();
    this.#fail(shortageOf(resource));
  }

  /** Returns what the response must wait for, if anything. */
  #followLogin(head: ResponseHead, upstream: Upstream): Promise<void> | undefined {
    const continues = continuesLogin(head);
    this.#request.logins.challenger = continues ? upstream : undefined;
    if (!continues || !head.persistent || this.#requestEnded) return undefined;
    // The upstream keeps the connection, so it means to read the body that the client is holding back.
    if (this.#awaitsContinue) this.onInterim(CONTINUE);
    return new Promise((resolve) => {
      this.#onUploaded = resolve;
    });
  }

  #endWait(reusable: boolean): void {
    this.#onUploaded?.();
    this.#onUploaded = undefined;
    if (!this.#responseEnded) return;
    output.flush((this.#connection as UpstreamConnection).socket);
    this.#putAway(reusable);
  }

  #putAway(reusable: boolean): void {
    const connection = this.#release() as UpstreamConnection;
    // If the response outran the upload, the upstream may still be reading this request.
    const sent = this.#requestEnded && (connection.bound || connection.socket.writableLength === 0);
    if (!reusable || !sent) connection.destroy();
    else if (!connection.bound) this.#connections.give(connection, this.#timeouts.keepAlive);
    else if (connection.rest(NEVER)) this.#request.logins.keep(connection.upstream, connection);
  }

  #use(connection: UpstreamConnection): void {
    if (this.#connection !== undefined) this.#load(this.#connection.upstream, -1);
    this.#load(connection.upstream, 1);
    this.#connection = connection;
    this.#sent = this.#upstreamBehind = false;
    connection.attach(this, this.#request.head.method === 'HEAD');
    if (connection.open) this.onOpen();
    else connection.deadline = clock.after(this.#timeouts.connect);
  }

  /** Nothing is written before the connection opens, so a refused one has certainly delivered nothing. */
  #send(): void {
    const connection = this.#connection as UpstreamConnection;
    const { head, peer } = this.#request;
    this.#sent = true;
    connection.bound ||= logsIn(head);
    writeRequestHead(output.to(connection.socket), head, peer, connection.upstream.authority);
    if (this.#body !== undefined) this.#writeBody(this.#body.bytes, this.#body.start, this.#body.end);
    if (this.#requestEnded && head.length === CHUNKED) writeLastChunk(output, this.#trailers);
    this.#limitReplay();
  }

  #writeBody(bytes: Buffer, start: number, end: number): void {
    output.to((this.#connection as UpstreamConnection).socket);
    if (!this.#tunnel && this.#request.head.length === CHUNKED) writeChunk(output, bytes, start, end);
    else output.put(bytes, start, end);
  }

  #limitReplay(): void {
    if (this.#body === undefined || (this.#replayable && this.#body.size <= MAX_REPLAY)) return;
    this.#replayable = false;
    this.#body = undefined;
  }

  #awaitUpstream(connection: UpstreamConnection): void {
    this.#upstreamBehind = true;
    afterWrites(connection.socket, () => {
      if (this.#connection !== connection) return;
      this.#upstreamBehind = false;
      this.#arm(connection);
      this.#sink.resumeRequest();
    });
  }

  /** The upstream's deadline runs only while it is the one being waited for. */
  #arm(connection: UpstreamConnection): void {
    const owesAnswer = this.#requestEnded || this.#upstreamBehind || this.#awaitsContinue;
    if (this.#course === undefined) connection.deadline = this.#clientBehind ? NEVER : clock.after(this.#timeouts.idle);
    else connection.deadline = owesAnswer ? clock.after(this.#timeouts.response) : NEVER;
  }

  #holdUntil(settled: Promise<unknown>): void {
    // A 1xx may have come in the same read.
    this.#sink.flush();
    const held = new HeldResponse();
    this.#held = held;
    const release = (): void => {
      if (this.#held !== held) return;
      this.#held = undefined;
      if (held.release(this.#sink)) this.resumeResponse();
    };
    settled.then(release, release);
  }

  #fail(failure: Failure): void {
    this.#abandon(failure.status);
    this.#receiver.fail(failure);
  }

  #abandon(status: number): void {
    if (this.#course !== undefined) this.#count(status);
    this.#release()?.destroy();
  }

  #count(status: number): void {
    (this.#connection?.upstream.tally ?? this.#tally.unserved).count(status);
    this.#course = undefined;
  }

  #load(upstream: Upstream, change: number): void {
    upstream.tally.inFlight += change;
    this.#tally.inFlight += change;
  }

  #release(): UpstreamConnection | undefined {
    const connection = this.#connection;
    if (connection !== undefined) this.#load(connection.upstream, -1);
    this.#connection = this.#body = undefined;
    this.#over = true;
    return connection;
  }
}
