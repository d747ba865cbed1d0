import { type Layout, preferenceList } from '../placement/placement.js';
import { steadyNow } from './slow-start.js';
import type { Upstream } from './upstream.js';

export const MAX_MISSED = 100_000;

/** An earlier effective ring. */
interface PreviousLayout {
  /** When its handoff ends. It also tells one layout from another. */
  readonly until: number;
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
  /** For each key and id where a delete did not arrive: the latest layout whose copy there must not be read. */
  readonly #missedDeletes = new Map<string, number>();
  /** The same for every key of an id, once there is no room to tell its keys apart. A miss beats a deleted object. */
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
    for (const { until, layout, upstreams } of this.layouts) {
      if (until <= now) continue;
      for (const index of preferenceList(layout, key.hashFor(layout), count)) {
        const upstream = upstreams[index];
        if (current.includes(upstream) || found.includes(upstream)) continue;
        if (until > this.#staleThrough(key, upstream, removes)) found.push(upstream);
      }
    }
    return found;
  }

  answers(upstream: Upstream): boolean {
    return !upstream.gone && !this.#down.has(upstream.id);
  }

  missedDelete(key: Hashed, upstream: Upstream): void {
    const latest = Math.max(0, ...this.layouts.map(({ until }) => until));
    if (this.#missedDeletes.size < MAX_MISSED) this.#missedDeletes.set(entryOf(key, upstream), latest);
    else this.#writtenOff.set(upstream.id, latest);
  }

  #staleThrough(key: Hashed, upstream: Upstream, removes: boolean): number {
    if (this.#missedDeletes.size === 0) return 0;
    const missed = this.#missedDeletes.get(entryOf(key, upstream)) ?? 0;
    // One that is written off still gets deletes: another process may read from it, or the key may move back.
    return removes ? missed : Math.max(missed, this.#writtenOff.get(upstream.id) ?? 0);
  }
}

function entryOf(key: Hashed, { id }: Upstream): string {
  return `${key.identity} ${id}`;
}
