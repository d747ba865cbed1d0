import type { Steps } from '../util/steps.js';
import { idHashes, mix, murmur3 } from './hashes.js';
import { type Member, type Placement, sortById } from './placement.js';

const EMPTY_SLOT = 0xffff;

/**
 * A table from hash to member. A key's preference list is the members it meets from its own slot on, at a stride of its
 * own: neighbouring slots are correlated, and would share out an unusable member's keys unevenly.
 */
class Maglev implements Placement {
  readonly hash = murmur3;
  readonly cost = 1;
  readonly #table: Uint16Array;

  constructor(
    readonly members: readonly Member[],
    table: Uint16Array,
  ) {
    this.#table = table;
  }

  owner(hash: number, usable: Uint8Array): number {
    const table = this.#table;
    for (let walked = 0, at = hash % table.length; walked < table.length; walked++) {
      if (usable[table[at]] === 1) return table[at];
      if (walked === 64 && !usable.includes(1)) break;
      at = (at + (mix(hash) % (table.length - 1)) + 1) % table.length;
    }
    return -1;
  }
}

/**
 * Members take turns, in id order, to claim the next free slot of their own permutation of the table. `size` is prime,
 * so that every stride visits every slot. The heaviest claims in each round, and the others in proportion.
 */
export function* buildMaglev(unsorted: readonly Member[], size: number): Steps<Placement> {
  const members = sortById(unsorted);
  const table = new Uint16Array(members.length === 0 ? 1 : size).fill(EMPTY_SLOT);
  const heaviest = Math.max(...members.map(({ weight }) => weight));
  const turns = members.map(({ id, weight }) => {
    const [first, second] = idHashes(id);
    return { at: first % size, stride: (second % (size - 1)) + 1, pace: weight / heaviest, claimed: 0 };
  });
  let [free, round, index] = [members.length === 0 ? 0 : size, 0, 0];
  const fill = (): void => {
    for (let work = 0; work < 16_384 && free > 0; work++) {
      const turn = turns[index];
      if (turn.claimed <= round * turn.pace) {
        for (; table[turn.at] !== EMPTY_SLOT; work++) turn.at = (turn.at + turn.stride) % size;
        table[turn.at] = index;
        turn.claimed++;
        free--;
      }
      index = (index + 1) % turns.length;
      if (index === 0) round++;
    }
  };
  for (fill(); free > 0; fill()) yield;
  return new Maglev(members, table);
}

export function isPrime(number: number): boolean {
  for (let divisor = 2; divisor * divisor <= number; divisor++) if (number % divisor === 0) return false;
  return number > 1;
}
