// Version 1 of what is kept in Redis, a stored format. docs/redis-format.md describes it.
import { z } from 'zod';
import type { Digest } from '../state.js';
import { poolName, upstreamId } from '../stored.js';

export const HEARTBEAT_MS = 400;
/** An instance that has been silent this long has no vote. */
export const SILENCE_MS = 5000;
/** Reports of a pool reaching one fingerprint are one rebalance if they come within this time. */
export const SAME_CHANGE_MS = 600_000;
export const KEEP_MS = 30 * 86_400_000;
/** An instance may serve for this long after its last heartbeat. */
export const UNSEEN_MS = 1000;
/** How many former instances are remembered, and how many of them with their votes, which are the larger part. */
export const FORMER = { most: 100, withVotes: 10 };

export function pinKey(prefix: string, pool: string, digest: Digest): string {
  return `${prefix}:v1:pin:${pool}:${encodeDigest(digest)}`;
}

/** When a pin last moved. The braces put it in the pin's Cluster slot. */
export function movedKey(prefix: string, pin: string): string {
  return `${prefix}:v1:moved:{${pin}}`;
}

export function encodeDigest(digest: Digest): string {
  return Buffer.from(digest, 'latin1').toString('base64url');
}

/** In the order that the heartbeat script takes them. The braces put them in one Cluster slot. */
export function fleetKeys(prefix: string): string[] {
  return ['meta', 'alive', 'reports', 'changed', 'drains', 'history', 'moves', 'seen', 'last', 'probe'].map(
    (name) => `${prefix}:v1:{${prefix}}:${name}`,
  );
}

/** In the order that the ledger script takes them. The braces put them in one Cluster slot. */
export function ledgerKeys(prefix: string, pool: string): string[] {
  return ['ledger', 'deleted', 'deleted-at'].map((name) => `${prefix}:v1:{${prefix}:${pool}}:${name}`);
}

const digest = z
  .string()
  .regex(/^[\w-]{22}$/)
  .transform((text) => Buffer.from(text, 'base64url').toString('latin1'));
export const storedMoves = z.object({
  by: z.string(),
  moves: z.array(z.tuple([poolName, digest, upstreamId])).max(10_000),
  at: z.array(z.number().nonnegative()).max(10_000).optional(),
});
