import { fingerprintOf } from '../control/rebalance-tracker.js';
import { HASH_SPACE } from '../placement/hashes.js';
import type { PoolSnapshot } from '../routing/snapshot.js';
import { inSlices } from '../util/slices.js';
import { inParts } from '../util/steps.js';

/** A ring has far more arcs than a screen has pixels. This many slices are each still wide enough to see. */
const SLICES = 512;

export interface RingSample {
  readonly pool: string;
  readonly fingerprint: string;
  /** The owner of the first hash in each of the equal slices of the hash space. */
  readonly owners: (string | null)[];
}

export async function sampleRing(pool: PoolSnapshot): Promise<RingSample> {
  const { placement, usable } = pool.layout;
  const owners: (string | null)[] = [];
  const steps = inParts(SLICES, Math.ceil(4096 / placement.cost), (from, to) => {
    for (let slice = from; slice < to; slice++) {
      owners.push(placement.members[placement.owner(slice * (HASH_SPACE / SLICES), usable)]?.id ?? null);
    }
  });
  await inSlices(steps);
  return { pool: pool.name, fingerprint: fingerprintOf(pool), owners };
}
