import { HASH_SPACE, mix } from '../../placement/hashes.js';
import type { Layout } from '../../placement/placement.js';
import { type Ramps, steadyNow } from '../slow-start.js';

const SLOTS = 4096;
/** After this much silence a request is another browser's. While one is unanswered, it takes `PATIENCE_MS`. */
const QUIET_MS = 2000;
const PATIENCE_MS = 30_000;
/** How long a visitor is known to have been here. */
const MEMORY_MS = 3_600_000;
/** A group may end when all of it is answered and it has this many requests: one at a time, or overlapping. */
const IN_TURN = 8;
const OVERLAPPING = 60;
/** It ends here whatever it splits. Browsers open six connections, so that is one of forty. */
const LARGEST = 240;
/** Steps of this share of a circle cover it evenly, however few there are. */
const GOLDEN = (Math.sqrt(5) - 1) / 2;

/** Gathers the requests that a browser sends before it has our cookie. A `visitor` is a hash of what tells clients apart. */
export interface Visits {
  /** Gives the id that the visitor's requests go to for now. Without `spread`, a new group goes to the one offered. */
  claim(visitor: number, offered: string, spread: boolean): string | Promise<string>;
  answered(visitor: number): void;
}

interface Group {
  readonly visitor: number;
  readonly id: string;
  readonly turn: number;
  last: number;
  size: number;
  open: number;
  overlaps: boolean;
}

interface VisitedPool {
  readonly layout: Layout;
  readonly ramps: Ramps | undefined;
  readonly sessions: { readonly holders: ReadonlyMap<string, number> } | undefined;
}

/**
 * A crowd behind one address looks like one browser, so its requests are cut into groups, where possible when none is
 * open. A visitor's first group goes where its hash leads. Later ones take turns that are numbered by the clock, so
 * that instances mostly agree without a word.
 */
export class FirstVisits implements Visits {
  #groups: (Group | undefined)[] | undefined;
  readonly #pool: () => VisitedPool | undefined;

  constructor(pool: () => VisitedPool | undefined) {
    this.#pool = pool;
  }

  claim(visitor: number, offered: string, spread: boolean): string {
    const [pool, now] = [this.#pool(), performance.now()];
    if (pool === undefined) return offered;
    this.#groups ??= Array.from({ length: SLOTS });
    const known = this.#groups[visitor % SLOTS];
    let group = known?.visitor === visitor && now - known.last < MEMORY_MS ? known : undefined;
    const quiet = group === undefined || now - group.last > (group.open === 0 ? QUIET_MS : PATIENCE_MS);
    if (group === undefined || quiet || isFull(group) || !takesKeys(pool, group.id)) {
      const turn = group === undefined || quiet ? Math.floor(Date.now() / QUIET_MS) : group.turn + 1;
      const id = (group !== undefined && spread && idAt(pool, visitor, turn)) || offered;
      group = { visitor, id, turn, last: now, size: 0, open: 0, overlaps: false };
      this.#groups[visitor % SLOTS] = group;
    }
    group.last = now;
    group.size++;
    if (group.open++ > 0) group.overlaps = true;
    return group.id;
  }

  answered(visitor: number): void {
    const group = this.#groups?.[visitor % SLOTS];
    if (group?.visitor !== visitor || group.open === 0) return;
    group.open--;
    group.last = performance.now();
  }
}

function isFull({ size, open, overlaps }: Group): boolean {
  return size >= (open > 0 ? LARGEST : overlaps ? OVERLAPPING : IN_TURN);
}

function takesKeys({ layout, sessions }: VisitedPool, id: string): boolean {
  return layout.usable[sessions?.holders.get(id) ?? -1] === 1;
}

function idAt(
  { layout: { placement, usable }, ramps }: VisitedPool,
  visitor: number,
  turn: number,
): string | undefined {
  const time = steadyNow();
  const weights = placement.members.map(
    ({ weight }, index) => usable[index] * weight * (ramps?.warmth(index, time) ?? 1),
  );
  let point = ((mix(visitor) / HASH_SPACE + turn * GOLDEN) % 1) * weights.reduce((sum, weight) => sum + weight, 0);
  return placement.members.find((_member, index) => {
    point -= weights[index];
    return point < 0;
  })?.id;
}
