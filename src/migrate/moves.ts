import { type Address, formatAddress } from '../config/address.js';
import type { PoolConfig, UpstreamConfig } from '../config/pool-schema.js';
import { hashText } from '../placement/hashes.js';
import { type Layout, preferenceList } from '../placement/placement.js';

/** A key that some upstream should hold and did not. */
export interface Move {
  readonly key: string;
  /** Its old holders, in the order of their preference list. */
  readonly from: readonly UpstreamConfig[];
  readonly to: readonly UpstreamConfig[];
}

type Holders = (key: string) => UpstreamConfig[];

export function holdersIn(pool: PoolConfig, layout: Layout): Holders {
  const byId = new Map(pool.upstreams.map((upstream) => [upstream.id, upstream]));
  const upstreams = layout.placement.members.map(({ id }) => byId.get(id) as UpstreamConfig);
  const count = pool.replicas?.count ?? 1;
  return (key) => preferenceList(layout, hashText(layout.placement.hash, key), count).map((index) => upstreams[index]);
}

/** Objects are at addresses: an id that points somewhere new needs its copies, and a renamed upstream has them. */
export function findMoves(old: Holders, next: Holders, keys: Iterable<string>): Move[] {
  const moves: Move[] = [];
  for (const key of keys) {
    const from = old(key);
    const to = next(key).filter(({ address }) => !from.some((holder) => isSame(holder.address, address)));
    if (to.length > 0) moves.push({ key, from, to });
  }
  return moves;
}

function isSame(a: Address, b: Address): boolean {
  return formatAddress(a) === formatAddress(b);
}
