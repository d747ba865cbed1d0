// What this instance tells the others, and what it makes of their word.
import type { PoolSnapshot } from '../routing/snapshot.js';
import type { PoolReport, State } from '../state/state.js';
import type { RebalanceTracker } from './rebalance-tracker.js';

interface Held {
  sessions: number;
  inFlight: number;
}

export function reportOf(pool: PoolSnapshot, tracker: RebalanceTracker): PoolReport {
  const ids = pool.view.members.flatMap(({ id, draining }) => (draining ? id : []));
  const sessions = ids.length > 0 ? tracker.sessionsOf(pool) : undefined;
  const draining = ids.map((id) => ({
    id,
    sessions: sessions?.get(id) ?? 0,
    inFlight: pool.counters.upstreams.get(id)?.inFlight ?? 0,
  }));
  return { pool: pool.name, fingerprint: tracker.fingerprint, draining };
}

/** What the other instances still have on a pool's draining upstreams, by id. */
export function heldElsewhere(state: State, pool: string): Map<string, Held> {
  const held = new Map<string, Held>();
  for (const report of state.others.values()) {
    for (const { id, sessions, inFlight } of report.state.find((one) => one.pool === pool)?.draining ?? []) {
      const sum = held.get(id) ?? { sessions: 0, inFlight: 0 };
      held.set(id, { sessions: sum.sessions + sessions, inFlight: sum.inFlight + inFlight });
    }
  }
  return held;
}
