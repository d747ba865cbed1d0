// Version 1 of what is kept in Redis, a stored format. docs/redis-format.md describes it.
import { z } from 'zod';
import { REASONS } from '../../telemetry/rebalance.js';
import type { Digest } from '../state.js';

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

const pool = z.string().regex(/^[\w.-]{1,63}$/);
export const upstreamId = z.string().regex(/^\P{Cc}{1,300}$/u);
const ids = z.array(upstreamId).max(10_000);
const count = z.number().nonnegative();
const share = z.number().min(0).max(1.001);
const fingerprint = z.string().regex(/^\w{0,64}$/);

// Fields that a later release may add are ignored.
export const REPORT_PARTS = {
  votes: z.array(z.object({ pool, up: ids, down: ids, unchecked: ids })).max(1000),
  state: z
    .array(
      z.object({
        pool,
        fingerprint,
        draining: z.array(z.object({ id: upstreamId, sessions: count, inFlight: count })).max(10_000),
      }),
    )
    .max(1000),
};

export const storedRebalance = z.object({
  time: z.iso.datetime(),
  pool,
  reason: z.enum(REASONS),
  joined: ids,
  left: ids,
  reweighted: ids,
  moved: share,
  exact: z.boolean(),
  remappedKeys: count,
  activeKeys: count,
  transfers: z.array(z.object({ from: upstreamId.nullable(), to: upstreamId.nullable(), share })).max(1000),
  from: fingerprint,
  to: fingerprint,
});

const digest = z
  .string()
  .regex(/^[\w-]{22}$/)
  .transform((text) => Buffer.from(text, 'base64url').toString('latin1'));
export const storedMoves = z.object({
  by: z.string(),
  moves: z.array(z.tuple([pool, digest, upstreamId])).max(10_000),
});

/** Anything that is not what the format says is treated as absent. */
export function parseStored<T>(schema: z.ZodType<T>, text: string): T | undefined {
  try {
    return schema.safeParse(JSON.parse(text)).data;
  } catch {
    return undefined;
  }
}
