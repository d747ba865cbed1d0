import type { Former, Past, Report, Votes } from '../state.js';
import { parseStored, REPORT_PARTS } from '../stored.js';
import { FORMER, SILENCE_MS } from './format.js';
import type { Beat, HeartbeatAnswer } from './scripts.js';

/** After an outage or a loss of data, how long the others get to report again before they count as gone. */
const REGROUP_MS = 2500;
const NAME = /^[\w.-]{1,300}$/;

/** What the heartbeats have said of the other instances, live and former. */
export class Instances {
  others: ReadonlyMap<string, Report> = new Map();
  publishers: ReadonlyMap<string, Report> = new Map();
  past: Past = { former: [], since: Date.now(), beganEmpty: false };
  readonly #self: string;
  readonly #reports = new Map<string, Report>();
  #former = new Map<string, Former>();
  #regroupedAt = Number.NEGATIVE_INFINITY;
  /** Those whose votes were in force when Redis lost them. They stand meanwhile, or a flush would split the ring. */
  #bridged: ReadonlySet<string> = new Set();

  constructor(self: string) {
    this.#self = self;
  }

  /** To a new instance, a Redis that has only just lost its data looks like a fleet of one. */
  get regrouping(): boolean {
    return performance.now() - this.#regroupedAt < REGROUP_MS || Date.now() - this.past.since < REGROUP_MS;
  }

  /** Redis is back, or has lost its data. */
  regroup(): void {
    this.#bridged = new Set(this.others.keys());
    this.#regroupedAt = performance.now();
  }

  /** The word of those that have upstreams beyond `own`. They may have stopped, and then cannot put it back themselves. */
  witness(own: readonly Votes[]): Beat['witnessed'] {
    const known = new Set(placesIn(own));
    return [...this.publishers]
      .filter(([, { votes }]) => placesIn(votes).some((place) => !known.has(place)))
      .slice(0, FORMER.withVotes)
      .map(([id, { votes }]) => {
        const ago = Date.now() - (this.#former.get(id)?.endedAt ?? Date.now());
        return [id, Math.max(0, Math.round(ago)), JSON.stringify(votes)];
      });
  }

  /** Redis is away: votes lapse, and upstreams stay. Returns whether that is a change. */
  loseTouch(): boolean {
    const had = this.others.size > 0;
    this.others = new Map();
    return had;
  }

  /** Returns whether any votes or upstreams have changed. */
  take({ alive, reports, past }: HeartbeatAnswer): boolean {
    let changed = false;
    const before = new Map(reports.length > 0 ? this.#reports : []);
    for (const [name, text] of reports) {
      const [id, part] = name.split(' ');
      if (id === this.#self || (part !== 'votes' && part !== 'state')) continue;
      const value = parseStored<unknown[]>(REPORT_PARTS[part], text) ?? [];
      this.#reports.set(id, { votes: [], state: [], ...this.#reports.get(id), [part]: value });
      changed ||= part === 'votes';
    }
    for (const [id, report] of before) this.#noteDroppedPools(id, report);
    const live = new Set(alive.filter((id) => NAME.test(id)));
    changed = this.#takePast(past, live) || changed;

    const waited = performance.now() - this.#regroupedAt;
    for (const id of this.#reports.keys()) if (!live.has(id) && waited >= SILENCE_MS) this.#reports.delete(id);
    const others = [...this.#reports].filter(([id]) => live.has(id) || (waited < REGROUP_MS && this.#bridged.has(id)));
    const ended = [...this.#former].filter(([, { endedAt }]) => Date.now() - endedAt < SILENCE_MS);
    const publishers = new Map([...ended.map(([id, { report }]) => [id, report] as const), ...this.#reports]);
    changed ||= !sameKeys(this.others, new Map(others)) || !sameKeys(this.publishers, publishers);
    this.others = new Map(others);
    this.publishers = publishers;
    return changed;
  }

  /** An instance counts no sessions of a pool that it has dropped. For that pool, it has stopped. */
  #noteDroppedPools(id: string, before: Report): void {
    const now = this.#reports.get(id) as Report;
    if (now.votes === before.votes) return;
    const dropped = ({ pool }: { pool: string }): boolean => !now.votes.some((one) => one.pool === pool);
    const report = { votes: before.votes.filter(dropped), state: before.state.filter(dropped) };
    if (report.votes.length > 0) this.#former.set(`${id}_${Date.now()}`, { endedAt: Date.now(), report });
  }

  #takePast({ now, since, beganEmpty, former }: HeartbeatAnswer['past'], live: ReadonlySet<string>): boolean {
    const skew = Date.now() - now;
    const known = this.#former;
    const all = new Map([...known].filter(([id]) => !live.has(id)));
    for (const [id, endedAt, votes, state] of former) {
      if (id === this.#self || !NAME.test(id) || (all.get(id)?.endedAt ?? 0) > endedAt + skew - REGROUP_MS) continue;
      const report = {
        votes: parseStored(REPORT_PARTS.votes, votes) ?? [],
        state: parseStored(REPORT_PARTS.state, state) ?? [],
      };
      all.set(id, { endedAt: endedAt + skew, report });
    }
    // Redis keeps fewer, and moves `since` up for those that it drops.
    this.#former = new Map([...all].sort(([, a], [, b]) => b.endedAt - a.endedAt).slice(0, 2 * FORMER.most));
    for (const [index, [id, one]] of [...this.#former].entries()) {
      if (index >= 2 * FORMER.withVotes && one.report.votes.length > 0 && Date.now() - one.endedAt > SILENCE_MS)
        this.#former.set(id, { ...one, report: { ...one.report, votes: [] } });
    }
    this.past = { former: [...this.#former.values()], since: since + skew, beganEmpty };
    return !sameKeys(known, this.#former);
  }
}

function placesIn(votes: readonly Votes[]): string[] {
  return votes.flatMap(({ pool, upstreams = [] }) => upstreams.map(({ id, address }) => `${pool} ${id}\n${address}`));
}

function sameKeys(one: ReadonlyMap<string, unknown>, other: ReadonlyMap<string, unknown>): boolean {
  return one.size === other.size && [...one.keys()].every((key) => other.has(key));
}
