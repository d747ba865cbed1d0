// The JSON that both Redis and the state file hold. It is a stored format.
import { z } from 'zod';
import { REASONS } from '../telemetry/rebalance.js';

export const poolName = z.string().regex(/^[\w.-]{1,63}$/);
export const upstreamId = z.string().regex(/^\P{Cc}{1,300}$/u);
const ids = z.array(upstreamId).max(10_000);
const count = z.number().nonnegative();
const share = z.number().min(0).max(1.001);
const fingerprint = z.string().regex(/^\w{0,64}$/);
const published = z.object({
  id: upstreamId,
  address: z.string().max(4200),
  ips: z.array(z.string().max(64)).max(1000).optional(),
  serverName: z.string().max(300).optional(),
  dns: z.enum(['listed', 'departed', 'gone']).optional(),
});

// Fields that a later release may add are ignored.
export const REPORT_PARTS = {
  votes: z
    .array(
      z.object({
        pool: poolName,
        up: ids,
        down: ids,
        unchecked: ids,
        upstreams: z.array(published).max(20_000).optional(),
      }),
    )
    .max(1000),
  state: z
    .array(
      z.object({
        pool: poolName,
        fingerprint,
        ttl: count.optional(),
        draining: z.array(z.object({ id: upstreamId, sessions: count, inFlight: count })).max(10_000),
      }),
    )
    .max(1000),
};

export const storedRebalance = z.object({
  time: z.iso.datetime(),
  pool: poolName,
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

/** Anything that is not what the format says is treated as absent. */
export function parseStored<T>(schema: z.ZodType<T>, text: string): T | undefined {
  try {
    return schema.safeParse(JSON.parse(text)).data;
  } catch {
    return undefined;
  }
}
