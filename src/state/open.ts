import type { RedisConfig } from '../config/redis-schema.js';
import type { Logger } from '../telemetry/log.js';
import { MemoryState } from './memory-state.js';
import type { State } from './state.js';

/** The Redis client is loaded only by a proxy that uses it. */
export async function openState(redis: RedisConfig | undefined, log: Logger): Promise<State> {
  if (!redis) return new MemoryState();
  const { RedisState } = await import('./redis/redis-state.js');
  return new RedisState(redis, log);
}
