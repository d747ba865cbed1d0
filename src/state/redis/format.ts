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

export function pinKey(prefix: string, pool: string, digest: Digest): string {
  return `${prefix}:v1:pin:${pool}:${encodeDigest(digest)}`;
}

export function encodeDigest(digest: Digest): string {
  return Buffer.from(digest, 'latin1').toString('base64url');
}

/** In the order that the heartbeat script takes them. The braces put them in one Cluster slot. */
export function fleetKeys(prefix: string): string[] {
  return ['meta', 'alive', 'reports', 'changed', 'drains', 'history', 'moves'].map(
    (name) => `${prefix}:v1:{${prefix}}:${name}`,
  );
}

const digest = z
  .string()
  .regex(/^[\w-]{22}$/)
  .transform((text) => Buffer.from(text, 'base64url').toString('latin1'));
export const storedMoves = z.object({
  by: z.string(),
  moves: z.array(z.tuple([poolName, digest, upstreamId])).max(10_000),
});
