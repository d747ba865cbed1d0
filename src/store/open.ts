import type { RedisConfig } from '../config/redis-schema.js';
import type { Logger } from '../telemetry/log.js';
import { MemoryStore } from './memory-store.js';
import type { Store } from './store.js';

/** The Redis client is loaded only by a proxy that uses it. */
export async function openStore(redis: RedisConfig | undefined, log: Logger): Promise<Store> {
  if (!redis) return new MemoryStore();
  const { RedisStore } = await import('./redis/redis-store.js');
  return new RedisStore(redis, log);
}
