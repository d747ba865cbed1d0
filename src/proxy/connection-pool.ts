import type { Upstream } from '../routing/snapshot.js';
import { clock } from '../util/clock.js';
import { Reuse } from './reuse.js';
import { type ConnectionOwner, UpstreamConnection } from './upstream-connection.js';

const MAX_IDLE = 1024;

/** What is kept for one upstream. */
class Shelf {
  readonly idle: UpstreamConnection[] = [];
  readonly reuse = new Reuse();
}

/** Upstream connections. Idle ones expire by themselves, so a removed upstream leaves nothing to clean up. */
export class ConnectionPool implements ConnectionOwner {
  readonly #shelves = new WeakMap<Upstream, Shelf>();
  readonly #all = new Set<UpstreamConnection>();

  /** The connection used last, which is the least likely to have been closed. */
  take(upstream: Upstream, replayable: boolean): UpstreamConnection | undefined {
    const { idle, reuse } = this.#shelf(upstream);
    if (reuse.trusted) return idle.pop();
    const last = idle.at(-1);
    if (last === undefined) return undefined;
    return reuse.mayTry(clock.now - last.idleSince, last.deadline - last.idleSince, replayable)
      ? idle.pop()
      : undefined;
  }

  open(upstream: Upstream): UpstreamConnection {
    const connection = new UpstreamConnection(upstream, this);
    this.#all.add(connection);
    return connection;
  }

  /** Keeps a connection for `keepAlive` milliseconds, for any request. */
  give(connection: UpstreamConnection, keepAlive: number): void {
    const { idle, reuse } = this.#shelf(connection.upstream);
    if (connection.uses > 1) reuse.worked();
    // One is enough to find out whether the upstream has changed its ways.
    if (idle.length >= (reuse.trusted ? MAX_IDLE : 1)) connection.destroy();
    else if (connection.rest(keepAlive)) idle.push(connection);
  }

  onGone(connection: UpstreamConnection, closedByUpstream: boolean): void {
    if (!this.#all.delete(connection)) return;
    const { idle, reuse } = this.#shelf(connection.upstream);
    const at = idle.indexOf(connection);
    if (at >= 0) idle.splice(at, 1);
    if (!closedByUpstream || connection.uses !== 1 || connection.bound) return;
    if (at >= 0) reuse.closedIdle(clock.now - connection.idleSince);
    else if (!connection.answered) reuse.failed();
  }

  close(): void {
    for (const connection of this.#all) connection.socket.destroy();
  }

  #shelf(upstream: Upstream): Shelf {
    let shelf = this.#shelves.get(upstream);
    if (shelf === undefined) {
      shelf = new Shelf();
      this.#shelves.set(upstream, shelf);
    }
    return shelf;
  }
}
