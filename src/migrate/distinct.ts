import { murmur3 } from '../placement/hashes.js';

const SLOTS = 2 ** 21;
const WORDS = 3;

/**
 * Gives each name once, in constant memory. `read` is called once for each million of `count`, and each time the names
 * of one part of the hash space are let through. Two names pass for one with a chance of 2^-95.
 */
export async function* distinct<Item>(
  count: number,
  read: () => AsyncIterable<readonly Item[]>,
  nameOf: (item: Item) => Buffer,
): AsyncGenerator<Item[]> {
  const parts = Math.ceil(count / (SLOTS / 2));
  const slots = Math.min(SLOTS, 2 ** Math.ceil(Math.log2(4 * count + 1)));
  const table = new Uint32Array(slots * WORDS);
  for (let part = 0; part < parts; part++) {
    table.fill(0);
    const isNew = (item: Item): boolean => {
      const name = nameOf(item);
      const first = murmur3(name, 0, name.length, 1);
      if (first % parts !== part) return false;
      // An empty slot is all zeros.
      const [second, third] = [murmur3(name, 0, name.length, 2), (murmur3(name, 0, name.length, 3) | 1) >>> 0];
      for (let at = (second % slots) * WORDS; ; at = (at + WORDS) % table.length) {
        if (table[at] === first && table[at + 1] === second && table[at + 2] === third) return false;
        if (table[at + 2] !== 0) continue;
        table.set([first, second, third], at);
        return true;
      }
    };
    for await (const batch of read()) yield batch.filter(isNew);
  }
}
