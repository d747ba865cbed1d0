import { formatAddress } from '../config/address.js';
import { describeKey } from '../config/key-schema.js';
import type { Controller, Pool } from '../control/controller.js';
import type { Member, Membership } from '../control/membership.js';
import { steadyNow } from '../routing/slow-start.js';
import type { PoolSnapshot } from '../routing/snapshot.js';
import type { Rebalance } from '../telemetry/rebalances.js';

export type State = 'up' | 'down' | 'joining' | 'draining' | 'warming';

export interface UpstreamStatus {
  readonly id: string;
  readonly address: string;
  readonly weight: number;
  readonly state: State;
  /** Why it is in that state. */
  readonly reason: string;
  /** Who asked for it to drain, if anyone. It may be down as well. */
  readonly drainedBy?: 'config' | 'admin';
  /** Its share of the hash space, from 0 to 1. */
  readonly share: number;
  /** While it is warming: how much of that share it has taken over, from 0 to 1. */
  readonly warmth?: number;
  /** In a pool with affinity. */
  readonly sessions?: number;
  readonly inFlight: number;
  readonly requests: number;
}

export interface PoolStatus {
  readonly name: string;
  readonly algorithm: string;
  readonly key: string;
  readonly fingerprint: string;
  readonly activeKeys: number;
  readonly upstreams: UpstreamStatus[];
}

export interface Status {
  /** Whether drain and undrain are possible, which takes a token. */
  readonly writable: boolean;
  readonly pools: PoolStatus[];
  /** Newest first. */
  readonly rebalances: readonly Rebalance[];
}

export function statusOf(controller: Controller): Status {
  const { config, pools } = controller.router.snapshot;
  return {
    writable: config.admin !== false && config.admin.token !== undefined,
    pools: [...controller.pools].map(([name, pool]) => poolStatus(pool, pools.get(name) as PoolSnapshot)),
    rebalances: controller.history,
  };
}

function poolStatus({ membership, ledger }: Pool, snapshot: PoolSnapshot): PoolStatus {
  const { name, config, tally } = snapshot;
  const sessions = ledger.sessionsOf(snapshot);
  const warmths = warmthsOf(snapshot);
  const upstreams = [...membership.members.values()].map((member): UpstreamStatus => {
    const { id, address, weight } = member.upstream;
    const counts = tally.upstreams.get(id);
    return {
      id,
      address: formatAddress(address),
      weight,
      ...stateOf(member, membership, config.health !== false, warmths.get(id)),
      warmth: warmths.get(id),
      sessions: sessions?.get(id),
      drainedBy: membership.drainedBy(member),
      share: ledger.shares.get(id) ?? 0,
      inFlight: counts?.inFlight ?? 0,
      requests: [...(counts?.statuses.values() ?? [])].reduce((sum, count) => sum + count, 0),
    };
  });
  const { fingerprint, keys } = ledger;
  return {
    name,
    algorithm: config.algorithm,
    key: describeKey(config.key),
    fingerprint,
    activeKeys: keys.count(),
    upstreams,
  };
}

function warmthsOf({ ramps, upstreams }: PoolSnapshot): Map<string, number> {
  const now = steadyNow();
  return new Map(upstreams.flatMap(({ id }, index) => (ramps?.startOf(index) ? [[id, ramps.warmth(index, now)]] : [])));
}

const DRAINED = { config: 'drain is set in the config', admin: 'drained through the admin API' };

function stateOf(
  member: Member,
  membership: Membership,
  checked: boolean,
  warmth?: number,
): { state: State; reason: string } {
  const { health } = member;
  const drainedBy = membership.drainedBy(member);
  if (!health.up) return { state: health.joining ? 'joining' : 'down', reason: health.cause };
  if (drainedBy) return { state: 'draining', reason: DRAINED[drainedBy] };
  if (warmth !== undefined)
    return { state: 'warming', reason: `slow start: ${Math.floor(warmth * 100)}% of its keys so far` };
  return { state: 'up', reason: checked ? 'passing its checks' : 'not checked' };
}
