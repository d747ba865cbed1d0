import type { Agent, IncomingMessage } from 'node:http';
import type { Socket } from 'node:net';
import type { Readable } from 'node:stream';
import type { Address } from '../../config/address.js';
import { UNTIL_CLOSE } from '../../http/head.js';
import { ResponseHead } from '../../http/response-head.js';
import { whyCut } from '../../net/cut.js';
import { readyEvent } from '../../net/dial.js';
import type { Fault, Link, LinkUser } from '../../pipeline/sides.js';
import type { Upstream } from '../../routing/upstream.js';
import { clock, NEVER, type Timed } from '../../util/clock.js';
import { codeOf } from '../../util/errors.js';
import { scan } from '../heads.js';
import { ProxyRequestWriter } from './request-writer.js';

export function watchesEnd({ secure, tls }: Address): boolean {
  return secure && tls?.requireCloseNotify !== false;
}

/** One request of node:http's client, and the reading of its response. */
export class ProxyLink implements Link, Timed {
  readonly writer: ProxyRequestWriter;
  readonly reused: boolean;
  open: boolean;
  bound: boolean;
  deadline = NEVER;
  /** Whether the agent is one client's own. */
  readonly #private: boolean;
  #user: LinkUser | undefined;
  #socket: Socket | undefined;
  #readBefore = 0;
  #source: Readable | undefined;
  #incoming: IncomingMessage | undefined;

  constructor(
    readonly upstream: Upstream,
    method: string,
    agent: Agent,
    isPrivate: boolean,
  ) {
    this.writer = new ProxyRequestWriter(upstream, method, agent);
    const { outgoing } = this.writer;
    this.open = this.reused = outgoing.reusedSocket;
    this.bound = this.#private = isPrivate;
    // It would silently drop the fields beyond its limit. Ours refuses the response.
    outgoing.maxHeadersCount = 0;
    outgoing.on('error', (error) => this.#onError(error));
    outgoing.once('socket', (socket) => this.#onSocket(socket));
    outgoing.once('response', (incoming) => this.#onResponse(incoming, incoming));
    outgoing.once('upgrade', (incoming, socket, early) => {
      this.writer.tunnel = socket;
      socket.allowHalfOpen = true;
      socket.unshift(early);
      this.#onResponse(incoming, socket);
    });
    // A complete response may still be waiting for the end of its upload.
    outgoing.once('close', () => this.#source?.readableEnded && this.#fault('closed'));
    clock.watch(this);
  }

  get answered(): boolean {
    return this.#socket !== undefined && this.#socket.bytesRead > this.#readBefore;
  }

  attach(user: LinkUser): void {
    this.#user = user;
  }

  pause(): void {
    this.#source?.pause();
  }

  resume(): void {
    this.#source?.resume();
  }

  detach(): void {
    this.#user = undefined;
  }

  /** The upstream may have answered a request that it has not read, and may never. */
  release(): void {
    if (!this.bound && !this.writer.outgoing.writableFinished) this.destroy();
    this.#user = undefined;
    clock.forget(this);
  }

  destroy(): void {
    this.#user = undefined;
    // This does nothing to a request whose connection has gone back to the agent.
    (this.writer.tunnel ?? this.writer.outgoing).destroy();
    clock.forget(this);
  }

  tick(now: number): void {
    if (now >= this.deadline) this.#fault('timeout');
    else if (this.#user === undefined && this.#socket?.destroyed) this.destroy();
  }

  #onSocket(socket: Socket): void {
    this.#socket = socket;
    this.#readBefore = socket.bytesRead;
    if (this.open) return;
    socket.once(readyEvent(this.upstream.address), () => {
      this.open = true;
      this.#tell((user) => user.onOpen());
    });
  }

  #onResponse(incoming: IncomingMessage, source: Readable): void {
    const { outgoing } = this.writer;
    const head = new ResponseHead();
    head.answersHead = outgoing.method === 'HEAD';
    let cut: Error | undefined;
    this.#source = source;
    this.#incoming = source === incoming ? incoming : undefined;
    source.on('error', (error) => this.#onError(error));
    // Reading starts in the next tick, ahead of the write, so that a head and its body leave together.
    source.on('data', (bytes: Buffer) =>
      this.#tell((user) => {
        user.data(bytes, 0, bytes.length);
        user.onRead();
      }),
    );
    source.on('end', () => {
      if (cut) this.#fault('closed', cut);
      else this.#tell((user) => user.onComplete('', outgoing.shouldKeepAlive && !this.#socket?.destroyed));
    });
    this.#tell((user) => {
      scan(head, `HTTP/${incoming.httpVersion} ${incoming.statusCode} ${incoming.statusMessage}`, incoming);
      head.upgrade &&= source !== incoming;
      const [socket, { address }] = [this.#socket as Socket, this.upstream];
      // Ahead of node:http, which destroys the socket.
      if (head.length === UNTIL_CLOSE && source === incoming) {
        socket.prependOnceListener('end', () => {
          cut = whyCut(socket, address, watchesEnd(address));
        });
      }
      user.onHead(head);
      if (!head.persistent || (this.bound && !this.#private)) outgoing.shouldKeepAlive = false;
    });
    this.#tell((user) => user.onRead());
  }

  #onError(error: Error): void {
    // What follows a whole response, such as stray bytes or a reset, spoils only the connection.
    if (this.#incoming?.complete && !this.#incoming.readableEnded) {
      this.writer.outgoing.shouldKeepAlive = false;
      return;
    }
    const fault = codeOf(error)?.startsWith('HPE_') ? 'invalid' : 'closed';
    this.#fault(this.open ? fault : 'unreachable', error);
  }

  #tell(call: (user: LinkUser) => void): void {
    try {
      if (this.#user !== undefined) call(this.#user);
    } catch (error) {
      this.#fault('invalid', error as Error);
    }
  }

  #fault(fault: Fault, error?: Error): void {
    const user = this.#user;
    this.destroy();
    user?.onFault(fault, error);
  }
}
