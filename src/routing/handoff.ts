import { type Layout, preferenceList } from '../placement/placement.js';
import { steadyNow } from './slow-start.js';
import type { Upstream } from './upstream.js';

export const MAX_MISSED = 100_000;

/** An earlier effective ring. */
interface PreviousLayout {
  /** When its handoff ends. Another instance can put that off. */
  readonly until: number;
  /** Above 0, and greater for a layout that ended later. */
  readonly serial: number;
  readonly layout: Layout;
  readonly upstreams: readonly Upstream[];
}

/** A key, as each algorithm hashes it. */
export interface Hashed {
  hashFor(layout: Layout): number;
  /** Tells it from other keys. */
  readonly identity: string;
}

/** Where keys were before recent rebalances. It lasts through snapshots. */
export class Handoff {
  layouts: readonly PreviousLayout[] = [];
  #down: ReadonlySet<string> = new Set();
  /** For each key and store where a delete did not arrive: the latest layout whose copy there must not be read. */
  readonly #missedDeletes = new Map<string, number>();
  /** The same for every key of a store, once there is no room to tell its keys apart. A miss beats a deleted object. */
  readonly #writtenOff = new Map<string, number>();

  update(layouts: readonly PreviousLayout[], down: ReadonlySet<string>): void {
    this.layouts = layouts;
    this.#down = down;
    if (layouts.length > 0) return;
    this.#missedDeletes.clear();
    this.#writtenOff.clear();
  }

  /** The upstreams that held the key's `count` copies and may still have one, newest first, without `current`. */
  previous(key: Hashed, count: number, current: readonly Upstream[], removes: boolean): Upstream[] {
    const found: Upstream[] = [];
    const now = steadyNow();
    for (const { until, serial, layout, upstreams } of this.layouts) {
      if (until <= now) continue;
      for (const index of preferenceList(layout, key.hashFor(layout), count)) {
        const upstream = upstreams[index];
        if (current.includes(upstream) || found.includes(upstream)) continue;
        if (serial > this.#staleThrough(key, upstream, removes)) found.push(upstream);
      }
    }
    return found;
  }

  answers(upstream: Upstream): boolean {
    return !upstream.gone && !this.#down.has(upstream.id);
  }

  missedDelete(key: Hashed, upstream: Upstream): void {
    const latest = Math.max(0, ...this.layouts.map(({ serial }) => serial));
    const room = this.#missedDeletes.size < 2 * MAX_MISSED;
    for (const name of namesOf(upstream)) {
      if (room) this.#missedDeletes.set(`${key.identity} ${name}`, latest);
      else this.#writtenOff.set(name, latest);
    }
  }

  #staleThrough(key: Hashed, upstream: Upstream, removes: boolean): number {
    if (this.#missedDeletes.size === 0) return 0;
    const through = namesOf(upstream).map((name) => {
      const missed = this.#missedDeletes.get(`${key.identity} ${name}`) ?? 0;
      // One that is written off still gets deletes: another process may read from it, or the key may move back.
      return removes ? missed : Math.max(missed, this.#writtenOff.get(name) ?? 0);
    });
    return Math.max(...through);
  }
}

/** A store can come back at its address under another id, or under its id at another address. */
function namesOf({ id, site }: Upstream): string[] {
  return [id, `\n${site}`];
}
