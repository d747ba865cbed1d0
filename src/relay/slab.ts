import { crowd, LARGE } from './read-buffers.js';

const USUAL = 256 * 1024;
/** A write that a client does not take holds its slab, so in a crowd they are small. */
const SMALL = 2 * LARGE + 1024;
/** For each of the two sizes. */
const MAX_SPARE_BYTES = 4 * 1024 * 1024;
const spare = new Map<number, Slab[]>([USUAL, SMALL].map((size) => [size, []]));

/** Room in which messages are gathered. A TLS write always ends later, so slabs fill quickly, and are used again. */
export class Slab {
  readonly bytes: Buffer;
  /** The output while it fills the slab, and each write that has yet to end. */
  holders = 1;

  private constructor(size: number) {
    this.bytes = Buffer.allocUnsafeSlow(size);
  }

  static take(least: number): Slab {
    const size = crowd.dense && least <= SMALL ? SMALL : Math.max(USUAL, least);
    const slab = spare.get(size)?.pop() ?? new Slab(size);
    slab.holders = 1;
    return slab;
  }

  /** It can be a write's callback. One that is never released is simply collected. */
  readonly release = (error?: Error | null): void => {
    if (error || --this.holders > 0) return;
    const { length } = this.bytes;
    const others = spare.get(length);
    if (others !== undefined && others.length * length < MAX_SPARE_BYTES) others.push(this);
  };
}
