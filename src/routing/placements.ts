import { buildPlacement, type PlacementOptions, signatureOf } from '../placement/algorithms.js';
import type { Member, Placement } from '../placement/placement.js';
import { inSlices } from '../util/slices.js';

/** Builds each placement once, and shares it for as long as anything holds it. A health change needs no new one. */
export class Placements {
  readonly #built = new Map<string, WeakRef<Placement>>();

  async get(options: PlacementOptions, members: readonly Member[]): Promise<Placement> {
    const signature = signatureOf(options, members);
    const known = this.#built.get(signature)?.deref();
    if (known) return known;
    const placement = await inSlices(buildPlacement(options, members));
    for (const [old, reference] of this.#built) if (!reference.deref()) this.#built.delete(old);
    this.#built.set(signature, new WeakRef(placement));
    return placement;
  }
}
