import { isDeepStrictEqual } from 'node:util';
import { formatAddress } from '../../config/address.js';
import { withTls } from '../../config/tls-schema.js';
import type { Place } from '../../routing/keeper.js';
import { newUpstream } from '../../routing/pool-builder.js';
import type { PoolSnapshot } from '../../routing/snapshot.js';
import type { Upstream } from '../../routing/upstream.js';
import { UpstreamCounters } from '../../telemetry/counters.js';

const known = new WeakMap<PoolSnapshot, Map<string, Upstream>>();

/** The pool's own upstream at a place, or one that is made for a store which has left. Connections are filed under it. */
export function upstreamAt(snapshot: PoolSnapshot, place: Place): Upstream {
  const pool = snapshot.latest() ?? snapshot;
  const byName = known.get(pool) ?? new Map(pool.upstreams.map((one) => [placeName(one), one]));
  known.set(pool, byName);
  const found = byName.get(place.name);
  if (found && !found.gone && isDeepStrictEqual(found.address.ips, place.address.ips)) return found;
  const { id, address } = withTls(place, pool.config.tls);
  const made = newUpstream(id, address, new UpstreamCounters(), false);
  byName.set(place.name, made);
  return made;
}

export function placeName({ address }: Upstream): string {
  return formatAddress(address);
}
