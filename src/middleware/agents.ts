import { Agent } from 'node:http';
import type { Socket } from 'node:net';
import type { Address } from '../config/address.js';
import { logsIn } from '../http/auth.js';
import type { RequestHead } from '../http/request-head.js';
import { dial } from '../proxy/dial.js';
import { Logins } from '../proxy/logins.js';
import { Reuse } from '../proxy/reuse.js';
import type { Upstream } from '../routing/snapshot.js';
import { NEVER } from '../util/clock.js';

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

  /** Whether a request may have the connection that it would be given. */
  suits(head: RequestHead): boolean {
    const next = this.reuse.trusted ? undefined : Object.values(this.freeSockets)[0]?.at(-1);
    if (next === undefined) return true;
    const age = performance.now() - (this.#idleSince.get(next) ?? 0);
    return this.reuse.mayTry(age, this.idleTime, head.idempotent && head.length === 0);
  }

  override createConnection(): Socket {
    const socket = dial(this.address, {
      resume: true,
      watchEnd: this.address.secure && this.address.tls?.requireCloseNotify !== false,
      tcpKeepAlive: TCP_KEEP_ALIVE_MS,
    });
    socket.allowHalfOpen = false;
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
    return socket.on('end', onClosed).on('error', onClosed);
  }
}

/** The middleware's upstream connections: shared ones, and those that belong to a client that has logged in. */
export class Agents {
  readonly #shared = new Map<Address, UpstreamAgent[]>();
  readonly #logins = new Map<Socket, Logins<Agent>>();

  loginsOf(client: Socket): Logins<Agent> | undefined {
    return this.#logins.get(client);
  }

  isBound(agent: Agent): boolean {
    return (agent as UpstreamAgent).idleTime === NEVER;
  }

  choose(client: Socket, head: RequestHead, upstream: Upstream, keepAlive: number): Agent {
    const { address } = upstream;
    const own = this.loginsOf(client)?.take(upstream) ?? (logsIn(head) && new UpstreamAgent(address, NEVER));
    if (own) {
      (this.loginsOf(client) ?? this.#admit(client)).keep(upstream, own);
      return own;
    }
    const shared = this.#sharedAgent(address, keepAlive);
    return shared.suits(head) ? shared : new UpstreamAgent(address, 0);
  }

  close(): void {
    for (const agent of [...this.#shared.values()].flat()) agent.destroy();
    for (const logins of this.#logins.values()) logins.close();
    this.#shared.clear();
  }

  #admit(client: Socket): Logins<Agent> {
    const logins = new Logins<Agent>();
    this.#logins.set(client, logins);
    const leave = (): void => {
      this.#logins.delete(client);
      logins.close();
    };
    if (client.destroyed) setImmediate(leave);
    else client.once('close', leave);
    return logins;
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
