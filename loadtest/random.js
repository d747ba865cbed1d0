import { createHash } from 'node:crypto';

const BLOCK = 4096;

/** Choices that depend on `seed` alone, a number or a name. Give each actor its own, and timing changes no draw. */
export function randomFrom(seed) {
  let [block, drawn] = [undefined, 0];
  const below = (limit) => {
    const at = drawn % BLOCK;
    if (at === 0) block = createHash('shake256', { outputLength: BLOCK }).update(`${seed}:${drawn}`).digest();
    drawn += 4;
    return block.readUInt32BE(at) % limit;
  };
  return {
    below,
    between: (least, most) => least + below(most - least + 1),
    oneIn: (count) => below(count) === 0,
    pick: (items) => items[below(items.length)],
  };
}
