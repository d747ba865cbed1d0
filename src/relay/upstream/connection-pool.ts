import { Reuse } from '../../net/reuse.js';
import type { Link, Request, UpstreamSide } from '../../pipeline/sides.js';
import type { Upstream } from '../../routing/upstream.js';
import { clock, NEVER } from '../../util/clock.js';
import { COST } from '../costs.js';
import { output } from '../output.js';
import { type ConnectionOwner, UpstreamConnection, type UpstreamHost } from './connection.js';

const MAX_IDLE = 1024;
/** After this many responses, a connection whose end is watched needlessly gives way to a faster one. */
const MAX_WATCHED_USES = 100;

/** What is kept for one upstream. */
class Shelf {
  readonly idle: UpstreamConnection[] = [];
  readonly reuse = new Reuse();
  stocked = false;
  bodies: 'unknown' | 'framed' | 'unframed' = 'unknown';
}

/** Upstream connections. Idle ones expire by themselves, so a removed upstream leaves nothing to clean up. */
export class ConnectionPool implements UpstreamSide, ConnectionOwner {
  readonly #shelves = new WeakMap<Upstream, Shelf>();
  readonly #all = new Set<UpstreamConnection>();
  /** Roughly the bytes that they hold. */
  cost = 0;
  /** Those that may have idle connections. */
  readonly #stocked = new Set<Shelf>();

  constructor(readonly host: UpstreamHost) {}

  get size(): number {
    return this.#all.size;
  }

  connect(upstream: Upstream, { head, logins }: Request, _keepAlive: number, fresh: boolean): Link | undefined {
    if (fresh) return this.#open(upstream);
    const own = logins.take(upstream) as UpstreamConnection | undefined;
    if (own?.socket.destroyed === false) return own;
    return this.#take(upstream, head.idempotent && head.length === 0) ?? this.#open(upstream);
  }

  release(link: Link, { logins }: Request, keepAlive: number): void {
    const connection = link as UpstreamConnection;
    if (connection.bound) {
      output.flush(connection.socket);
      if (connection.rest(NEVER)) logins.keep(connection.upstream, connection);
    } else if (connection.socket.writableLength > 0) {
      // The upstream has answered a request that it has not read, and may never.
      connection.destroy();
    } else {
      this.#give(connection, keepAlive);
    }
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

  /** The connection used last, which is the least likely to have been closed. */
  #take(upstream: Upstream, replayable: boolean): UpstreamConnection | undefined {
    const { idle, reuse } = this.#shelf(upstream);
    if (reuse.trusted) return idle.pop();
    const last = idle.at(-1);
    if (last === undefined) return undefined;
    return reuse.mayTry(clock.now - last.idleSince, last.deadline - last.idleSince, replayable)
      ? idle.pop()
      : undefined;
  }

  #open(upstream: Upstream): UpstreamConnection | undefined {
    if (!this.host.roomForUpstream()) return undefined;
    const watchEnd = watchesEnd(upstream, this.#shelf(upstream));
    const connection = new UpstreamConnection(upstream, this, watchEnd);
    this.#all.add(connection);
    this.cost += costOf(upstream);
    this.host.memory.spend(costOf(upstream));
    return connection;
  }

  /** Keeps a connection for `keepAlive` milliseconds, for any request. */
  #give(connection: UpstreamConnection, keepAlive: number): void {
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
