// A worker hands in what it has counted since last time, and the primary keeps the totals. So none falls when a worker dies.
import type { Snapshot } from '../routing/snapshot.js';
import { droppedLines } from '../telemetry/log.js';
import type { Count, Incident, ListenerTally, PoolTally, Tally } from '../telemetry/tally.js';

interface Taken {
  /** Not a change, but the level now. */
  readonly inFlight: number;
  readonly statuses: [status: number, count: number][];
}

interface PoolCounts {
  readonly name: string;
  readonly counts: Record<Count, number>;
  readonly durations: number[];
  readonly seconds: number;
  readonly unserved: Taken;
  /** Only those with something to say. */
  readonly upstreams: [id: string, Taken][];
}

export interface Counts {
  readonly listeners: Taken;
  readonly incidents: [Incident, number][];
  readonly pools: PoolCounts[];
}

let linesTold = 0;

/** Takes the counts and leaves zeros. */
export function takeCounts({ pools }: Snapshot, listeners: ListenerTally): Counts {
  const incidents: Counts['incidents'] = [...listeners.incidents.counts, ['log', droppedLines() - linesTold]];
  listeners.incidents.counts.clear();
  linesTold = droppedLines();
  return {
    listeners: take(listeners),
    incidents,
    pools: [...pools.values()].map(({ name, tally }) => takePool(name, tally)),
  };
}

function takePool(name: string, tally: PoolTally): PoolCounts {
  const upstreams: [string, Taken][] = [];
  for (const [id, one] of tally.upstreams) {
    const taken = take(one);
    if (taken.inFlight > 0 || taken.statuses.length > 0) upstreams.push([id, taken]);
  }
  const taken = {
    name,
    counts: { ...tally.counts },
    durations: [...tally.durations],
    seconds: tally.seconds,
    unserved: take(tally.unserved),
    upstreams,
  };
  for (const count of Object.keys(tally.counts) as Count[]) tally.counts[count] = 0;
  tally.durations.fill(0);
  tally.seconds = 0;
  return taken;
}

function take(tally: Tally): Taken {
  const statuses = [...tally.statuses].filter(([, count]) => count > 0);
  for (const [status] of statuses) tally.statuses.set(status, 0);
  return { inFlight: tally.inFlight, statuses };
}

/** One worker's part in the primary's totals. */
export class Contribution {
  #levels: [Tally, number][] = [];

  add(counts: Counts, { pools }: Snapshot, listeners: ListenerTally): void {
    this.withdraw();
    this.#add(listeners, counts.listeners);
    for (const [incident, times] of counts.incidents) listeners.incidents.count(incident, times);
    for (const { name, counts: events, durations, seconds, unserved, upstreams } of counts.pools) {
      const tally = pools.get(name)?.tally;
      if (!tally) continue;
      for (const event of Object.keys(events) as Count[]) tally.counts[event] += events[event];
      for (const [bucket, count] of durations.entries()) tally.durations[bucket] += count;
      tally.seconds += seconds;
      this.#add(tally.unserved, unserved);
      for (const [id, taken] of upstreams) this.#add(tally.upstreams.get(id), taken);
    }
  }

  /** Takes back what it had in flight. */
  withdraw(): void {
    for (const [tally, level] of this.#levels) tally.inFlight -= level;
    this.#levels = [];
  }

  #add(tally: Tally | undefined, { inFlight, statuses }: Taken): void {
    if (!tally) return;
    for (const [status, count] of statuses) tally.count(status, count);
    tally.inFlight += inFlight;
    this.#levels.push([tally, inFlight]);
  }
}
