import { HASH_SPACE, idHashes, mix, murmur3 } from './hashes.js';
import { type Member, type Placement, sortById } from './placement.js';

/**
 * Weighted highest random weight. Each member draws u in (0, 1) from its id and the key's hash, and the lowest
 * -ln(u) / weight wins. That is an exponential race, which a member wins in proportion to its weight.
 */
export class Rendezvous implements Placement {
  readonly members: readonly Member[];
  readonly hash = murmur3;
  readonly cost: number;
  readonly #masks: Int32Array;
  readonly #factors: Int32Array;
  readonly #weights: Float64Array;

  constructor(members: readonly Member[]) {
    this.members = sortById(members);
    this.cost = Math.max(1, members.length / 4);
    const hashes = this.members.map(({ id }) => idHashes(id));
    this.#masks = Int32Array.from(hashes, ([first]) => first);
    this.#factors = Int32Array.from(hashes, ([, second]) => second | 1);
    this.#weights = Float64Array.from(this.members, ({ weight }) => weight);
  }

  owner(hash: number, usable: Uint8Array): number {
    const masks = this.#masks;
    const factors = this.#factors;
    const weights = this.#weights;
    let winner = -1;
    let best = Number.POSITIVE_INFINITY;
    for (let index = 0; index < masks.length; index++) {
      if (usable[index] === 0) continue;
      const draw = (mix(Math.imul(hash ^ masks[index], factors[index])) + 0.5) / HASH_SPACE;
      // -ln(u) is at least 1 - u, which rules most members out without a logarithm.
      if (1 - draw > best * weights[index]) continue;
      const time = -Math.log(draw) / weights[index];
      if (time >= best) continue;
      best = time;
      winner = index;
    }
    return winner;
  }
}
