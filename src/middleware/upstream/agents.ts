import { Agent } from 'node:http';
import type { Socket } from 'node:net';
import type { Address } from '../../config/address.js';
import { logsIn } from '../../http/auth.js';
import type { RequestHead } from '../../http/request-head.js';
import { dial } from '../../net/dial.js';
import { Reuse } from '../../net/reuse.js';
import { readPastWriteErrors } from '../../net/write-errors.js';
import type { Link, Request, UpstreamSide } from '../../pipeline/sides.js';
import type { Upstream } from '../../routing/upstream.js';
import { NEVER } from '../../util/clock.js';
import { ProxyLink, watchesEnd } from './link.js';

/** The default of `limits.tcpKeepAlive`, which the middleware does not take. */
export const TCP_KEEP_ALIVE_MS = 30_000;

/** Dials as the standalone proxy does. An `https.Agent` would check the certificate against the client's `Host`. */
class UpstreamAgent extends Agent {
  readonly reuse = new Reuse();
  /** For each idle connection: when it became so. */
  readonly #idleSince = new WeakMap<Socket, number>();

  constructor(
    readonly address: Address,
    readonly idleTime: number,
  ) {
    super({ keepAlive: idleTime > 0, timeout: idleTime === NEVER ? undefined : idleTime });
  }

  get unused(): boolean {
    return Object.keys({ ...this.sockets, ...this.freeSockets }).length === 0;
  }

  get #idle(): Socket[] {
    return Object.values(this.freeSockets).flatMap((sockets) => sockets ?? []);
  }

  closeIdle(): void {
    for (const socket of this.#idle) {
      this.#idleSince.delete(socket);
      socket.destroy();
    }
  }

  /** Whether a request may have the connection that it would be given. */
  suits(head: RequestHead): boolean {
    const next = this.reuse.trusted ? undefined : this.#idle.at(-1);
    if (next === undefined) return true;
    const age = performance.now() - (this.#idleSince.get(next) ?? 0);
    return this.reuse.mayTry(age, this.idleTime, head.idempotent && head.length === 0);
  }

  override createConnection(): Socket {
    const socket = dial(this.address, {
      resume: true,
      watchEnd: watchesEnd(this.address),
      tcpKeepAlive: TCP_KEEP_ALIVE_MS,
    });
    socket.allowHalfOpen = false;
    if (!watchesEnd(this.address)) readPastWriteErrors(socket);
    let [uses, read, written] = [0, 0, 0];
    socket.on('free', () => {
      [read, written] = [socket.bytesRead, socket.bytesWritten];
      this.#idleSince.set(socket, performance.now());
      if (++uses > 1) this.reuse.worked();
    });
    const onClosed = (): void => {
      if (uses++ !== 1 || socket.bytesRead > read) return;
      if (socket.bytesWritten > written) this.reuse.failed();
      else this.reuse.closedIdle(performance.now() - (this.#idleSince.get(socket) ?? 0));
    };
    // Newer versions of Node destroy an idle socket at the upstream's close, with neither "end" nor "error".
    socket.on('timeout', () => this.#idleSince.delete(socket));
    socket.on('close', () => uses === 1 && this.#idleSince.has(socket) && this.#idle.includes(socket) && onClosed());
    return socket.on('end', onClosed).on('error', onClosed);
  }
}

/** The middleware's upstream connections: shared ones, and those that belong to a client that has logged in. */
export class Agents implements UpstreamSide {
  readonly #shared = new Map<Address, UpstreamAgent[]>();

  connect(upstream: Upstream, { head, logins }: Request, keepAlive: number, fresh: boolean): Link {
    const { address } = upstream;
    const own =
      (logins.take(upstream) as UpstreamAgent | undefined) ??
      (logsIn(head) ? new UpstreamAgent(address, NEVER) : undefined);
    if (own) logins.keep(upstream, own);
    const agent = own ?? this.#sharedAgent(address, keepAlive);
    // An agent cannot be told to pass over its idle connections, which are older still than the one that was stale.
    if (fresh) agent.closeIdle();
    return new ProxyLink(
      upstream,
      head.method,
      own || agent.suits(head) ? agent : new UpstreamAgent(address, 0),
      own !== undefined,
    );
  }

  /** The agent takes its connection back by itself. */
  release(link: Link): void {
    (link as ProxyLink).release();
  }

  close(): void {
    for (const agent of [...this.#shared.values()].flat()) agent.destroy();
    this.#shared.clear();
  }

  #sharedAgent(address: Address, keepAlive: number): UpstreamAgent {
    const known = this.#shared.get(address)?.find(({ idleTime }) => idleTime === keepAlive);
    if (known) return known;
    for (const [old, agents] of this.#shared) if (agents.every(({ unused }) => unused)) this.#shared.delete(old);
    const agent = new UpstreamAgent(address, keepAlive);
    this.#shared.set(address, [agent, ...(this.#shared.get(address) ?? []).filter(({ unused }) => !unused)]);
    return agent;
  }
}
