import type { LimitsConfig } from '../config/limits-schema.js';
import type { MemoryGuard } from '../resources/memory-guard.js';
import type { Resource } from '../resources/shortage.js';
import type { Upstream } from '../routing/snapshot.js';
import type { HandshakeCause, Side } from '../telemetry/tally.js';
import { clock } from '../util/clock.js';
import { COST } from './costs.js';
import { Reuse } from './reuse.js';
import { type ConnectionOwner, UpstreamConnection } from './upstream-connection.js';

const MAX_IDLE = 1024;
/** After this many responses, a connection whose end is watched needlessly gives way to a faster one. */
const MAX_WATCHED_USES = 100;

export interface PoolHost {
  readonly limits: LimitsConfig;
  readonly memory: MemoryGuard;
  roomForUpstream(): boolean;
  /** A request has been refused. */
  onShortage(resource: Resource): void;
  onHandshakeFailure(failure: { cause: HandshakeCause; detail?: string; upstream: string }, side: Side): void;
}

/** What is kept for one upstream. */
class Shelf {
  readonly idle: UpstreamConnection[] = [];
  readonly reuse = new Reuse();
  stocked = false;
  bodies: 'unknown' | 'framed' | 'unframed' = 'unknown';
}

/** Upstream connections. Idle ones expire by themselves, so a removed upstream leaves nothing to clean up. */
export class ConnectionPool implements ConnectionOwner {
  readonly #shelves = new WeakMap<Upstream, Shelf>();
  readonly #all = new Set<UpstreamConnection>();
  /** Roughly the bytes that they hold. */
  cost = 0;
  /** Those that may have idle connections. */
  readonly #stocked = new Set<Shelf>();

  constructor(readonly host: PoolHost) {}

  get size(): number {
    return this.#all.size;
  }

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

  /** Undefined if there is no descriptor to spare. */
  open(upstream: Upstream): UpstreamConnection | undefined {
    if (!this.host.roomForUpstream()) return undefined;
    const watchEnd = watchesEnd(upstream, this.#shelf(upstream));
    const connection = new UpstreamConnection(upstream, this, watchEnd);
    this.#all.add(connection);
    this.cost += costOf(upstream);
    this.host.memory.spend(costOf(upstream));
    return connection;
  }

  /** Keeps a connection for `keepAlive` milliseconds, for any request. */
  give(connection: UpstreamConnection, keepAlive: number): void {
    const shelf = this.#shelf(connection.upstream);
    const { idle, reuse } = shelf;
    if (connection.uses > 1) reuse.worked();
    if (shelf.bodies === 'unknown') shelf.bodies = 'framed';
    const spent =
      connection.watchesEnd !== watchesEnd(connection.upstream, shelf) &&
      (!connection.watchesEnd || connection.uses >= MAX_WATCHED_USES);
    // One is enough to find out whether the upstream has changed its ways.
    if (spent || idle.length >= (reuse.trusted ? MAX_IDLE : 1)) connection.destroy();
    else if (connection.rest(keepAlive)) idle.push(connection);
    if (!shelf.stocked && idle.length > 0) this.#stock(shelf, true);
  }

  /** Closes a connection that nobody is using. False if there is none. */
  closeIdle(): boolean {
    for (const shelf of this.#stocked) {
      const [oldest] = shelf.idle;
      oldest?.destroy();
      if (oldest !== undefined) return true;
      this.#stock(shelf, false);
    }
    return false;
  }

  onUnframed({ upstream }: UpstreamConnection): void {
    const shelf = this.#shelf(upstream);
    if (shelf.bodies === 'unframed') return;
    shelf.bodies = 'unframed';
    for (const idle of [...shelf.idle]) if (idle.watchesEnd !== watchesEnd(upstream, shelf)) idle.destroy();
  }

  onGone(connection: UpstreamConnection, closedByUpstream: boolean): void {
    if (!this.#all.delete(connection)) return;
    this.cost -= costOf(connection.upstream);
    const shelf = this.#shelf(connection.upstream);
    const { idle, reuse } = shelf;
    const at = idle.indexOf(connection);
    if (at >= 0) idle.splice(at, 1);
    if (idle.length === 0) this.#stock(shelf, false);
    if (!closedByUpstream || connection.uses !== 1 || connection.bound) return;
    if (at >= 0) reuse.closedIdle(clock.now - connection.idleSince);
    else if (!connection.answered) reuse.failed();
  }

  close(): void {
    for (const connection of this.#all) connection.socket.destroy();
  }

  #stock(shelf: Shelf, stocked: boolean): void {
    shelf.stocked = stocked;
    if (stocked) this.#stocked.add(shelf);
    else this.#stocked.delete(shelf);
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

/** Watching for close_notify is slow. By default it stops once an upstream has framed a body, unless it ever did not. */
function watchesEnd({ address }: Upstream, { bodies }: Shelf): boolean {
  return address.secure && (address.tls?.requireCloseNotify ?? bodies !== 'framed');
}

function costOf({ address }: Upstream): number {
  return COST.exchange + (address.secure ? COST.secure : COST.plain);
}
