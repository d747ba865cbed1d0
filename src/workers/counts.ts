// A worker hands in what it has counted since last time, and the primary keeps the totals. So none falls when a worker dies.
import type { Snapshot } from '../routing/snapshot.js';
import type { Count, Counters, Incident, ListenerCounters, Outcome, PoolCounters } from '../telemetry/counters.js';
import { droppedLines } from '../telemetry/log.js';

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
  readonly upstreams: [id: string, Taken, outcomes: [Outcome, number][]][];
}

export interface Counts {
  readonly listeners: Taken;
  readonly incidents: [Incident, number][];
  readonly pools: PoolCounts[];
}

let linesTold = 0;

/** Takes the counts and leaves zeros. */
export function takeCounts({ pools }: Snapshot, listeners: ListenerCounters): Counts {
  const incidents: Counts['incidents'] = [...listeners.incidents.counts, ['log', droppedLines() - linesTold]];
  listeners.incidents.counts.clear();
  linesTold = droppedLines();
  return {
    listeners: take(listeners),
    incidents,
    pools: [...pools.values()].map(({ name, counters }) => takePool(name, counters)),
  };
}

function takePool(name: string, counters: PoolCounters): PoolCounts {
  const upstreams: PoolCounts['upstreams'] = [];
  for (const [id, one] of counters.upstreams) {
    const taken = take(one);
    const outcomes = (Object.entries(one.outcomes) as [Outcome, number][]).filter(([, count]) => count > 0);
    for (const [outcome] of outcomes) one.outcomes[outcome] = 0;
    if (taken.inFlight + taken.statuses.length + outcomes.length > 0) upstreams.push([id, taken, outcomes]);
  }
  const taken = {
    name,
    counts: { ...counters.counts },
    durations: [...counters.durations],
    seconds: counters.seconds,
    unserved: take(counters.unserved),
    upstreams,
  };
  for (const count of Object.keys(counters.counts) as Count[]) counters.counts[count] = 0;
  counters.durations.fill(0);
  counters.seconds = 0;
  return taken;
}

function take(counters: Counters): Taken {
  const statuses = [...counters.statuses].filter(([, count]) => count > 0);
  for (const [status] of statuses) counters.statuses.set(status, 0);
  return { inFlight: counters.inFlight, statuses };
}

/** One worker's part in the primary's totals. */
export class Contribution {
  #levels: [Counters, number][] = [];

  add(counts: Counts, { pools }: Snapshot, listeners: ListenerCounters): void {
    this.withdraw();
    this.#add(listeners, counts.listeners);
    for (const [incident, times] of counts.incidents) listeners.incidents.count(incident, times);
    for (const { name, counts: events, durations, seconds, unserved, upstreams } of counts.pools) {
      const counters = pools.get(name)?.counters;
      if (!counters) continue;
      for (const event of Object.keys(events) as Count[]) counters.counts[event] += events[event];
      for (const [bucket, count] of durations.entries()) counters.durations[bucket] += count;
      counters.seconds += seconds;
      this.#add(counters.unserved, unserved);
      for (const [id, taken, outcomes] of upstreams) {
        const upstream = counters.upstreams.get(id);
        if (!upstream) continue;
        this.#add(upstream, taken);
        for (const [outcome, count] of outcomes) upstream.outcomes[outcome] += count;
      }
    }
  }

  /** Takes back what it had in flight. */
  withdraw(): void {
    for (const [counters, level] of this.#levels) counters.inFlight -= level;
    this.#levels = [];
  }

  #add(counters: Counters, { inFlight, statuses }: Taken): void {
    for (const [status, count] of statuses) counters.count(status, count);
    counters.inFlight += inFlight;
    this.#levels.push([counters, inFlight]);
  }
}
