import type { Controller } from './controller.js';
import type { Observed } from './metrics.js';

/** What the metrics are read from. It waits for a change in progress, so that a ring and its counts agree. */
export async function observe(controller: Controller, refresh: boolean): Promise<Observed> {
  await (refresh ? controller.refresh() : controller.settled);
  const pools = [...controller.pools].flatMap(([name, { tracker, pins, rebalancer }]) => {
    const snapshot = controller.router.snapshot.pools.get(name);
    return snapshot && tracker.fingerprint ? [{ snapshot, tracker, evictions: pins?.evictions, rebalancer }] : [];
  });
  return { pools, reloads: controller.reloads, redisUp: controller.state.up, stateFileUp: controller.state.fileUp };
}
