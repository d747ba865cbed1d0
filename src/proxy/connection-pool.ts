import type { Upstream } from '../routing/snapshot.js';
import { clock } from '../util/clock.js';
import { UpstreamConnection } from './upstream-connection.js';

const MAX_IDLE = 1024;

/** Upstream connections. Idle ones expire by themselves, so a removed upstream leaves nothing to clean up. */
export class ConnectionPool {
  readonly #idle = new WeakMap<Upstream, UpstreamConnection[]>();
  readonly #all = new Set<UpstreamConnection>();

  readonly #forget = (connection: UpstreamConnection): void => {
    if (!this.#all.delete(connection)) return;
    const idle = this.#idle.get(connection.upstream) ?? [];
    const at = idle.indexOf(connection);
    if (at >= 0) idle.splice(at, 1);
  };

  /** The connection used last, which is the least likely to have been closed, or else a new one. */
  take(upstream: Upstream): UpstreamConnection {
    return this.#idle.get(upstream)?.pop() ?? this.open(upstream);
  }

  open(upstream: Upstream): UpstreamConnection {
    const connection = new UpstreamConnection(upstream, this.#forget);
    this.#all.add(connection);
    return connection;
  }

  /** Keeps a connection for `keepAlive` milliseconds, but lets go well before the upstream says that it will. */
  give(connection: UpstreamConnection, keepAlive: number): void {
    const hint = connection.keepAliveHint;
    const lifetime = hint < 0 ? keepAlive : Math.min(keepAlive, Math.max(hint / 2, hint - 1000));
    let idle = this.#idle.get(connection.upstream);
    if (idle === undefined) {
      idle = [];
      this.#idle.set(connection.upstream, idle);
    }
    if (lifetime === 0 || idle.length >= MAX_IDLE) {
      connection.destroy();
      return;
    }
    connection.detach();
    connection.deadline = clock.after(lifetime);
    idle.push(connection);
  }

  close(): void {
    for (const connection of this.#all) connection.socket.destroy();
  }
}
