import { isDeepStrictEqual } from 'node:util';
import { describeKey } from '../config/key-schema.js';
import type { PoolConfig } from '../config/pool-schema.js';
import { signatureOf } from '../placement/algorithms.js';
import { type Plan, planLayouts } from '../placement/plan.js';
import { layoutOfPool, type PoolPair } from './pools.js';
import { percent, table } from './print.js';

const MOST_TRANSFERS = 20;

interface PoolPlan extends Partial<Plan> {
  readonly pool: string;
  readonly change: 'added' | 'removed' | 'changed' | 'none';
  readonly moved: number;
  /** Changes that move keys among upstreams that stayed as they were. */
  readonly reshuffles: string[];
}

export function planPool({ name: pool, old, next }: PoolPair, ranges: boolean): PoolPlan {
  if (!old || !next) return { pool, change: old ? 'removed' : 'added', moved: old ? 1 : 0, reshuffles: [] };
  const unrelated = !isDeepStrictEqual(old.key, next.key);
  const plan = planLayouts(layoutOfPool(old), layoutOfPool(next), {
    ranges,
    unrelated,
    orders: [idsOf(old), idsOf(next)],
  });
  return { pool, change: plan.moved > 0 ? 'changed' : 'none', reshuffles: reshufflesOf(old, next), ...plan };
}

function idsOf({ upstreams }: PoolConfig): string[] {
  return upstreams.map(({ id }) => id);
}

function reshufflesOf(old: PoolConfig, next: PoolConfig): string[] {
  const found: string[] = [];
  const [before, after] = [idsOf(old), idsOf(next)];
  if (!isDeepStrictEqual(old.key, next.key))
    found.push(`key changes from ${describeKey(old.key)} to ${describeKey(next.key)}`);
  if (old.algorithm !== next.algorithm) found.push(`algorithm changes from ${old.algorithm} to ${next.algorithm}`);
  else if (signatureOf(old, []) !== signatureOf(next, []))
    found.push(`${old.algorithm === 'ring' ? 'vnodes' : 'tableSize'} changes`);
  else if (old.algorithm === 'jump' && before.some((id, index) => after.includes(id) && after[index] !== id)) {
    found.push('algorithm jump goes by position, and upstreams change theirs');
  }
  return found;
}

export function describePlan(plan: PoolPlan): string[] {
  const { pool, change, moved, least = 0, modulo = 0, samples, upstreams = [], transfers = [] } = plan;
  if (change === 'added') return [`pool ${pool}: new, so it has no keys to move`];
  if (change === 'removed') return [`pool ${pool}: removed, so all of its keys lose their owner`];
  if (change === 'none') return [`pool ${pool}: no key moves`];
  const rest = transfers.slice(MOST_TRANSFERS);
  const shares = upstreams.map(({ id, before, after }) => [id, percent(before), percent(after)]);
  const flows = transfers
    .slice(0, MOST_TRANSFERS)
    .map(({ from, to, share }) => [from ?? '-', to ?? '-', percent(share)]);
  return [
    `pool ${pool}: ${percent(moved)} of keys move (${samples ? `sampled from ${samples} hashes` : 'exact'})`,
    `  least possible for an even split: ${percent(least)}; modulo hashing: ${percent(modulo)}`,
    ...plan.reshuffles.map((cause) => `  RESHUFFLE: ${cause}, which moves keys between upstreams that stay`),
    '',
    ...table('lrr', [['UPSTREAM', 'BEFORE', 'AFTER'], ...shares]),
    '',
    ...table('llr', [['FROM', 'TO', 'KEYS'], ...flows]),
    ...(rest.length > 0 ? [`  and ${rest.length} smaller transfers, which --json lists`] : []),
  ];
}
