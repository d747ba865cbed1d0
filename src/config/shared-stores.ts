import { formatAddress } from './address.js';
import type { Config } from './schema.js';

export interface Sharing {
  readonly pool: string;
  readonly other: string;
  readonly message: string;
}

/** A rebalancer takes all that a store lists for its pool's. This finds the other pools that use a store of one. */
export function sharedStores({ pools }: Config): Sharing[] {
  const kept = Object.entries(pools).filter(([, { rebalancer }]) => rebalancer);
  const keepers = new Map<string, string[]>();
  const storesOf = (name: string): string[] => {
    const { upstreams, discover } = pools[name];
    return [...upstreams.map(({ address }) => formatAddress(address)), ...(discover ? [discover.dns] : [])];
  };
  for (const [name] of kept)
    for (const store of storesOf(name)) keepers.set(store, [...(keepers.get(store) ?? []), name]);
  return (kept.length > 0 ? Object.keys(pools) : []).flatMap((other) => {
    const { rebalancer } = pools[other];
    const isRival = (name: string): boolean =>
      name !== other && (!rebalancer || rebalancer.host === pools[name].rebalancer?.host);
    const store = storesOf(other).find((one) => keepers.get(one)?.some(isRival));
    const pool = store && keepers.get(store)?.find(isRival);
    return pool
      ? { pool, other, message: `pool ${other} also has the store ${store}, and its objects there would be moved away` }
      : [];
  });
}
