import { createHash } from 'node:crypto';
import { onTestFinished } from 'vitest';
import { redisSchema } from '../../src/config/redis-schema.js';
import { openState } from '../../src/state/open.js';
import { until } from '../support/system.js';

export const PINS = { ttl: 60_000, max: 10_000 };

export function digest(key) {
  return createHash('sha256').update(key).digest('latin1').slice(0, 16);
}

/** A state that is in touch with Redis, or a memory state if there is no config. */
export async function open(config) {
  const log = { info() {}, warn() {}, error: ({ err }) => Promise.reject(err) };
  const state = await openState(config && redisSchema.parse({ timeout: '5s', ...config }), log);
  onTestFinished(() => state.close());
  await until(() => state.up !== false);
  return state;
}

export function rebalance(to) {
  const counts = { moved: 0.25, exact: true, remappedKeys: 1, activeKeys: 4 };
  const changes = { joined: ['d'], left: [], reweighted: [], transfers: [{ from: 'a', to: 'd', share: 0.25 }] };
  return { time: '2026-01-02T03:04:05.000Z', pool: 'app', reason: 'config', ...changes, ...counts, from: 'old', to };
}

export function votes(up, down = []) {
  return [{ pool: 'app', up, down, unchecked: [] }];
}
