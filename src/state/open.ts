import type { RedisConfig } from '../config/redis-schema.js';
import type { Logger } from '../telemetry/log.js';
import { MemoryState } from './memory-state.js';
import type { State } from './state.js';

/** The Redis client and the embedded store are each loaded only by a proxy that uses it. */
export async function openState(redis: RedisConfig | undefined, log: Logger, file?: string): Promise<State> {
  if (file !== undefined) return (await import('./file/file-state.js')).FileState.open(file, log);
  if (!redis) return new MemoryState();
  const { RedisState } = await import('./redis/redis-state.js');
  return new RedisState(redis, log);
}
