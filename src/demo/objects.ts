import { setTimeout } from 'node:timers/promises';
import type { Registry } from 'prom-client';
import { HashRing } from '../library/hash-ring.js';
import type { SampleStore } from './store.js';

/** The rate is low, so that a move lasts long enough to watch. */
export const OBJECTS = { prefix: '/files/', count: 300, bytes: 1000, copies: 2, rate: '20kB/s' };

const WAIT = { tries: 300, ms: 50 };

/** Puts each sample object on its homes, after the first sweep. That would compare every copy, at the low rate. */
export async function fillStores(stores: readonly SampleStore[], registry: Registry): Promise<void> {
  for (let tries = 0; tries < WAIT.tries; tries++) {
    if (/^ringway_rebalancer_pending\S* 0$/m.test(await registry.metrics())) break;
    await setTimeout(WAIT.ms);
  }
  const ring = new HashRing(stores.map(({ id }) => id));
  const modified = new Date().toUTCString();
  for (let number = 1; number <= OBJECTS.count; number++) {
    const target = `${OBJECTS.prefix}${number}`;
    const bytes = Buffer.from(`${`object ${number}`.padEnd(OBJECTS.bytes - 1)}\n`);
    const homes = ring.getReplicas(target, OBJECTS.copies);
    for (const { id, objects } of stores) if (homes.includes(id)) objects.set(target, { target, bytes, modified });
  }
}
