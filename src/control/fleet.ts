// What this replica tells the others, and what it makes of their word.
import type { PoolSnapshot } from '../routing/snapshot.js';
import type { PoolState, Store } from '../store/store.js';
import type { Ledger } from '../telemetry/rebalances.js';

interface Held {
  sessions: number;
  inFlight: number;
}

export function stateOf(pool: PoolSnapshot, ledger: Ledger): PoolState {
  const ids = pool.view.members.flatMap(({ id, draining }) => (draining ? id : []));
  const sessions = ids.length > 0 ? ledger.sessionsOf(pool) : undefined;
  const draining = ids.map((id) => ({
    id,
    sessions: sessions?.get(id) ?? 0,
    inFlight: pool.tally.upstreams.get(id)?.inFlight ?? 0,
  }));
  return { pool: pool.name, fingerprint: ledger.fingerprint, draining };
}

/** What the other replicas still have on a pool's draining upstreams, by id. */
export function heldElsewhere(store: Store, pool: string): Map<string, Held> {
  const held = new Map<string, Held>();
  for (const { state } of store.others.values()) {
    for (const { id, sessions, inFlight } of state.find((one) => one.pool === pool)?.draining ?? []) {
      const sum = held.get(id) ?? { sessions: 0, inFlight: 0 };
      held.set(id, { sessions: sum.sessions + sessions, inFlight: sum.inFlight + inFlight });
    }
  }
  return held;
}
