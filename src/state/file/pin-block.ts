// Many pins as one record. It is a stored format, which docs/state-file.md describes.
import { randomInt } from 'node:crypto';
import { mix } from '../../placement/hashes.js';

export const BLOCK_PINS = 8192;

const HEAD_BYTES = 12;
const PIN_BYTES = 22;
const HOLDER = 16;
const AGE = 18;
const NO_HOLDER = 0xffff;
const MAX_AGE = 0xffff_ffff;

/** Builds a block of at most `size` pins. */
export class BlockBuilder {
  count = 0;
  readonly #view: DataView;
  readonly #times: Float64Array;
  readonly #ids = new Map<string, number>();

  constructor(readonly size: number) {
    this.#view = new DataView(new ArrayBuffer(HEAD_BYTES + size * PIN_BYTES));
    this.#times = new Float64Array(size);
  }

  /** `usedBy` is a time by `Date.now()` that the pin's last use is not after. With no `id`, the pin is gone. */
  add(words: Int32Array, id: string | undefined, usedBy: number): void {
    const at = HEAD_BYTES + this.count * PIN_BYTES;
    for (let word = 0; word < 4; word++) this.#view.setInt32(at + word * 4, words[word], true);
    if (id !== undefined && !this.#ids.has(id)) this.#ids.set(id, this.#ids.size);
    this.#view.setUint16(at + HOLDER, id === undefined ? NO_HOLDER : (this.#ids.get(id) as number), true);
    this.#times[this.count++] = Math.ceil(usedBy);
  }

  finish(): Buffer {
    const view = this.#view;
    const latest = this.#times.reduce((most, time) => Math.max(most, time), 0);
    view.setFloat64(0, latest, true);
    view.setUint32(8, this.count, true);
    for (let pin = 0; pin < this.count; pin++)
      view.setUint32(HEAD_BYTES + pin * PIN_BYTES + AGE, Math.min(MAX_AGE, latest - this.#times[pin]), true);
    const pins = Buffer.from(view.buffer, 0, HEAD_BYTES + this.count * PIN_BYTES);
    return Buffer.concat([pins, Buffer.from(JSON.stringify([...this.#ids.keys()]))]);
  }
}

export function timeOf(block: Buffer): number {
  return block.readDoubleLE(0);
}

export function pinsIn(block: Buffer): number {
  return block.readUInt32LE(8);
}

/** Pins by number. Pin n has the words of its digest from `4 * n`. */
export interface StoredPins {
  readonly words: Int32Array;
  readonly ids: readonly (string | undefined)[];
  readonly usedBy: Float64Array;
  /** The numbers of those that no later record replaces or ends, in order of last use. */
  readonly current: readonly number[];
}

/** Reads a pool's blocks, given oldest first. */
export function readBlocks(blocks: readonly Buffer[]): StoredPins {
  const total = blocks.reduce((sum, block) => sum + pinsIn(block), 0);
  const [words, usedBy] = [new Int32Array(total * 4), new Float64Array(total)];
  const ids: (string | undefined)[] = [];
  for (const block of blocks) {
    const view = new DataView(block.buffer, block.byteOffset, block.length);
    const [latest, end] = [view.getFloat64(0, true), HEAD_BYTES + pinsIn(block) * PIN_BYTES];
    const names: string[] = JSON.parse(block.toString('utf8', end));
    for (let at = HEAD_BYTES; at < end; at += PIN_BYTES) {
      const pin = ids.length;
      for (let word = 0; word < 4; word++) words[pin * 4 + word] = view.getInt32(at + word * 4, true);
      usedBy[pin] = latest - view.getUint32(at + AGE, true);
      const holder = view.getUint16(at + HOLDER, true);
      ids.push(holder === NO_HOLDER ? undefined : names[holder]);
    }
  }
  const current = lastOfEach(words).filter((pin) => ids[pin] !== undefined);
  return { words, ids, usedBy, current: current.sort((one, other) => usedBy[one] - usedBy[other]) };
}

/** The number of the last pin with each digest, in rising order. A `Map` of a million strings would take a second. */
function lastOfEach(words: Int32Array): number[] {
  const total = words.length / 4;
  const slots = new Int32Array(2 ** Math.ceil(Math.log2(total * 1.5 + 1)));
  const [mask, seed] = [slots.length - 1, randomInt(2 ** 31)];
  const same = (one: number, other: number): boolean => {
    for (let word = 0; word < 4; word++) if (words[one * 4 + word] !== words[other * 4 + word]) return false;
    return true;
  };
  const found: number[] = [];
  for (let pin = total - 1; pin >= 0; pin--) {
    let slot = mix(mix(words[pin * 4] ^ seed) ^ words[pin * 4 + 1]) & mask;
    while (slots[slot] !== 0 && !same(slots[slot] - 1, pin)) slot = (slot + 1) & mask;
    if (slots[slot] !== 0) continue;
    slots[slot] = pin + 1;
    found.push(pin);
  }
  return found.reverse();
}
