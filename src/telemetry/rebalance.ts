import type { Transfer } from '../placement/diff.js';

/** When several causes end up in one rebalance, it is counted under the earliest of these. */
export const REASONS = ['config', 'admin', 'discovery', 'health'] as const;
export type Reason = (typeof REASONS)[number];

/** The record of one change of a pool's effective ring. */
export interface Rebalance {
  readonly time: string;
  readonly pool: string;
  readonly reason: Reason;
  /** Ids that began or ceased to own keys, or changed weight: at most 50 of each. */
  readonly joined: string[];
  readonly left: string[];
  readonly reweighted: string[];
  /** The share of the hash space that changed owner. */
  readonly moved: number;
  /** False when `moved` was sampled. */
  readonly exact: boolean;
  readonly remappedKeys: number;
  readonly activeKeys: number;
  /** The largest 50. */
  readonly transfers: Transfer[];
  /** Fingerprints. */
  readonly from: string;
  readonly to: string;
}
