import type { ClientRequest, IncomingMessage, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import type { PoolConfig } from '../config/pool-schema.js';
import { continuesLogin, offersLogin } from '../http/auth.js';
import { HttpError } from '../http/errors.js';
import { UNTIL_CLOSE } from '../http/head.js';
import type { RequestHead } from '../http/request-head.js';
import type { Failure } from '../proxy/contracts.js';
import { readyEvent } from '../proxy/dial.js';
import { failureOf, isOurFault, NO_UPSTREAM, shortageOf } from '../proxy/failures.js';
import { wasCut } from '../proxy/tls/watched-end.js';
import { type Fault, NO_CLOSE_NOTIFY } from '../proxy/upstream-connection.js';
import { shortageIn } from '../resources/shortage.js';
import type { Course } from '../routing/choice.js';
import type { Peer } from '../routing/peer.js';
import type { Upstream } from '../routing/snapshot.js';
import type { Throttle } from '../telemetry/log.js';
import { CLIENT_GONE, type PoolTally } from '../telemetry/tally.js';
import { codeOf } from '../util/errors.js';
import { TCP_KEEP_ALIVE_MS } from './agents.js';
import { answer } from './answer.js';
import type { Forwarder } from './forwarder.js';
import { fieldsOf, forwardedResponse, scanResponse } from './heads.js';
import { closeWith } from './pipelined.js';

export interface Client {
  readonly request: IncomingMessage;
  readonly response: ServerResponse;
  readonly head: RequestHead;
  readonly peer: Peer;
  /** For a request that came as an upgrade: the bytes that followed its head. */
  readonly early?: Buffer;
}

interface Attempt {
  readonly upstream: Upstream;
  readonly outgoing: ClientRequest;
  /** Whether its connection belongs to this client. */
  readonly bound: boolean;
  connected: boolean;
  answered: boolean;
  tunnel?: Socket;
}

/** One request on its way through `http-proxy`. However it ends, both sides are freed and it is counted once. */
export class Exchange {
  /** Dropped once the status is counted, so that a long response does not keep its snapshot alive. */
  #course: Course | undefined;
  readonly #client: Client;
  readonly #forwarder: Forwarder;
  readonly #log: Throttle;
  readonly #pool: string;
  readonly #tally: PoolTally;
  readonly #timeouts: PoolConfig['timeouts'];
  #attempt: Attempt | undefined;
  #timer: NodeJS.Timeout | undefined;
  #over = false;

  constructor(course: Course, client: Client, forwarder: Forwarder, log: Throttle) {
    this.#course = course;
    this.#client = client;
    this.#forwarder = forwarder;
    this.#log = log;
    this.#pool = course.pool.name;
    this.#tally = course.pool.tally;
    this.#timeouts = course.pool.config.timeouts;
  }

  async start(): Promise<void> {
    const { request, response } = this.#client;
    response.once('close', () => this.#end(CLIENT_GONE));
    if (response.socket === null) closeWith(request.socket, response);
    // The load must be counted before the next request chooses, so there is no needless wait.
    const chosen = this.#course?.begin();
    if (chosen !== undefined) await chosen;
    this.#try(NO_UPSTREAM);
  }

  #try(otherwise: Failure): void {
    if (this.#over) return;
    while (this.#course?.upstream?.gone) this.#course.advance(true);
    const upstream = this.#course?.upstream;
    if (upstream === undefined) this.#fail(otherwise);
    else this.#open(upstream);
  }

  #open(upstream: Upstream): void {
    this.#release();
    const { request, head, peer } = this.#client;
    const agent = this.#forwarder.agents.choose(request.socket, head, upstream, this.#timeouts.keepAlive);
    const outgoing = this.#forwarder.open(head, peer, upstream, agent);
    const attempt: Attempt = {
      upstream,
      outgoing,
      bound: this.#forwarder.agents.isBound(agent),
      connected: false,
      answered: false,
    };
    this.#attempt = attempt;
    this.#load(upstream, 1);
    this.#arm(this.#timeouts.connect, () => this.#fault(attempt, 'timeout'));
    const respond = (incoming: IncomingMessage): void => {
      this.#respond(attempt, incoming).catch((error) => this.#fault(attempt, 'invalid', error));
    };
    outgoing.on('error', (error) => {
      const fault = codeOf(error)?.startsWith('HPE_') ? 'invalid' : 'closed';
      this.#fault(attempt, attempt.connected ? fault : 'unreachable', error);
    });
    outgoing.once('socket', (socket) => {
      if (outgoing.reusedSocket) this.#send(attempt);
      else socket.once(readyEvent(upstream.address), () => this.#send(attempt));
    });
    outgoing.once('response', respond);
    outgoing.once('upgrade', (incoming, socket, early) => {
      attempt.tunnel = socket.on('error', (error) => this.#fault(attempt, 'closed', error));
      socket.allowHalfOpen = true;
      socket.unshift(early);
      respond(incoming);
    });
  }

  /** The body stays unread until a connection is open, so that it is whole for the next upstream. */
  #send(attempt: Attempt): void {
    if (attempt !== this.#attempt) return;
    const { outgoing } = attempt;
    const { request, head } = this.#client;
    attempt.connected = true;
    this.#arm(this.#timeouts.response, () => {
      // The upstream's deadline runs only while it is the one being waited for.
      if (outgoing.writableEnded || outgoing.writableNeedDrain) this.#fault(attempt, 'timeout');
    });
    if (head.length === 0) {
      outgoing.end();
      return;
    }
    outgoing.flushHeaders();
    request.pipe(outgoing);
    request.on('data', this.#progress).on('end', this.#progress);
  }

  async #respond(attempt: Attempt, incoming: IncomingMessage): Promise<void> {
    const { request, response, head: asked, early } = this.#client;
    const { socket } = incoming;
    attempt.answered = true;
    incoming.on('error', (error) => this.#fault(attempt, 'closed', error));
    const head = scanResponse(incoming, asked.method);
    if (head.status === 101 && !(attempt.tunnel && asked.upgrade && early)) {
      throw new HttpError(400, 'a 101 that was not asked for');
    }
    if (!attempt.bound && offersLogin(head)) attempt.outgoing.shouldKeepAlive = false;
    const logins = this.#forwarder.agents.loginsOf(request.socket);
    if (logins) logins.challenger = continuesLogin(head) ? attempt.upstream : undefined;
    this.#arm(this.#timeouts.idle, () => this.#fault(attempt, 'timeout'));
    await this.#course?.served(head);
    if (attempt !== this.#attempt) return;
    if (attempt.tunnel) {
      this.#count(101);
      this.#join(attempt.tunnel, forwardedResponse(head));
      return;
    }
    for (const [name, value] of Object.entries(fieldsOf(forwardedResponse(head)))) {
      if (name.toLowerCase() === 'set-cookie') response.appendHeader(name, value);
      else response.setHeader(name, value);
    }
    // node:http reads control bytes in a reason, but throws when asked to write them.
    response.writeHead(head.status, incoming.statusMessage?.replace(/[^\t -~\x80-\xff]/g, ' '));
    this.#count(head.status);
    // An event stream may have nothing to say yet, and node:http would hold its head back until it does.
    if (incoming.readableLength === 0) response.flushHeaders();
    incoming.pipe(response, { end: false });
    incoming.on('data', this.#progress).on('end', () => {
      if (head.length === UNTIL_CLOSE && wasCut(socket)) this.#fault(attempt, 'closed', new Error(NO_CLOSE_NOTIFY));
      else response.end();
    });
  }

  #join(upstream: Socket, head: string): void {
    const { request, response, early } = this.#client;
    const client = request.socket;
    response.statusCode = 101;
    client.setKeepAlive(true, TCP_KEEP_ALIVE_MS);
    client.write(head, 'latin1');
    if (early?.length) upstream.write(early);
    client.pipe(upstream).pipe(client);
    for (const socket of [client, upstream]) socket.on('data', this.#progress);
    upstream.once('close', () => client.destroySoon());
  }

  #fault(attempt: Attempt, fault: Fault, error?: Error): void {
    if (attempt !== this.#attempt) return;
    const { upstream, outgoing, connected, answered } = attempt;
    const { head } = this.#client;
    const failure = failureOf(fault, upstream, error);
    const shortage = connected ? undefined : shortageIn(error);
    if (shortage !== undefined) {
      this.#forwarder.incidents.count(shortage);
      this.#release();
      this.#fail(shortageOf(shortage));
    } else if (!connected) {
      const unreachable = !isOurFault(error);
      if (unreachable) this.#course?.pool.reportUnreachable(upstream, failure.cause ?? 'connecting timed out', error);
      this.#course?.advance(unreachable);
      this.#try(failure);
    } else if (fault === 'closed' && outgoing.reusedSocket && !answered && head.idempotent && head.length === 0) {
      // A pooled connection that had gone stale says nothing about the upstream.
      this.#try(failure);
    } else {
      this.#fail(failure);
    }
  }

  #fail(failure: Failure): void {
    const { status, upstream, cause, message } = failure;
    this.#log.write('warn', { pool: this.#pool, upstream: upstream?.id, status, cause }, message);
    this.#end(status);
    const { response } = this.#client;
    if (response.statusCode === 101) response.destroy();
    else answer(response, failure);
  }

  #end(status: number): void {
    this.#over = true;
    this.#count(status);
    this.#release();
    // What is left of an upload must be read, or the client's connection could not be used again.
    this.#client.request.unpipe().resume();
  }

  #count(status: number): void {
    if (this.#course !== undefined) (this.#attempt?.upstream.tally ?? this.#tally.unserved).count(status);
    this.#course = undefined;
  }

  #release(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    if (this.#attempt === undefined) return;
    const { upstream, outgoing, tunnel } = this.#attempt;
    this.#attempt = undefined;
    this.#load(upstream, -1);
    // After an orderly end, what the client sent last may still be on its way out.
    if (tunnel?.writableEnded && tunnel.readableEnded) tunnel.setTimeout(this.#timeouts.idle, () => tunnel.destroy());
    else tunnel?.destroy();
    // This does nothing to a request whose connection has gone back to the agent.
    if (!tunnel) outgoing.destroy();
  }

  #load(upstream: Upstream, change: number): void {
    upstream.tally.inFlight += change;
    this.#tally.inFlight += change;
  }

  #arm(delay: number, expire: () => void): void {
    clearTimeout(this.#timer);
    this.#timer = setTimeout(expire, delay);
  }

  readonly #progress = (): void => {
    this.#timer?.refresh();
  };
}
