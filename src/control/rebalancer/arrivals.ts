import { latin1 } from '../../http/bytes.js';
import { murmur3 } from '../../placement/hashes.js';
import type { Chart } from './chart.js';

/** 2 MiB. With 2 million keys moved, one in nine of the others is taken for moved too. */
const BITS = 2 ** 24;

/**
 * Which keys a move has brought home so far, so that a read can try the right store first. Only an instance that has done
 * the whole move can tell. A wrong answer costs a miss, and no more.
 */
export class Arrivals {
  #following = false;
  /** The layout that objects were already moving to when this instance took the work over. */
  #inherited: string | undefined;
  #signature: string | undefined;
  #bits: Uint8Array | undefined;

  begin({ atlas }: Chart): void {
    this.#following = true;
    this.#inherited = atlas.goal;
    this.#signature = undefined;
  }

  end(): void {
    this.#following = false;
    this.#bits = undefined;
  }

  /** `name` is that of the key's entry. */
  note(chart: Chart, name: string): void {
    if (!this.#follows(chart)) return;
    const bit = bitOf(name);
    this.#bits ??= new Uint8Array(BITS / 8);
    this.#bits[bit >>> 3] |= 1 << (bit & 7);
  }

  /** Whether the object is likely to be where it was before the move. */
  awaits(chart: Chart, name: string): boolean {
    if (!this.#follows(chart)) return false;
    const bit = bitOf(name);
    return ((this.#bits?.[bit >>> 3] ?? 0) & (1 << (bit & 7))) === 0;
  }

  #follows({ own: { signature }, layouts }: Chart): boolean {
    if (signature !== this.#signature || layouts.length === 1) this.#bits = undefined;
    if (signature !== this.#inherited) this.#inherited = undefined;
    this.#signature = signature;
    return this.#following && layouts.length > 1 && this.#inherited === undefined;
  }
}

function bitOf(name: string): number {
  return murmur3(latin1(name), 0, name.length) % BITS;
}
