import { randomInt } from 'node:crypto';
import { mix } from '../placement/hashes.js';
import type { KeyRecorder } from './tally.js';

// The numbers kept for each key. SEEN is in tenths of a second, and 0 in an empty slot.
const MURMUR = 0;
const CRC = 1;
const SEEN = 2;
const STRIDE = 3;

const MIN_SLOTS = 1 << 10;
const MAX_SLOTS = 1 << 18;
/** The most keys that a clean-up may leave; a table is cleaned up when three quarters full. */
const MAX_KEPT = 160_000;

export interface KeySample {
  /** How many keys each one here stands for: 1 while the count is exact. */
  readonly scale: number;
  readonly murmur: Uint32Array;
  readonly crc: Uint32Array;
}

/**
 * The keys seen lately, in at most 4 MiB. Beyond what fits it keeps only keys whose hash falls in a fixed part of the
 * space, halving that part as needed, so that a key is either always sampled or never.
 */
export class ActiveKeys implements KeyRecorder {
  #slots = new Uint32Array(MIN_SLOTS * STRIDE);
  #mask = MIN_SLOTS - 1;
  #used = 0;
  /** One key in 2^level is taken in. */
  #level = 0;
  /** The level at which the sample is complete. It follows a fall in `#level` one window later. */
  #completeLevel = 0;
  #completeAt = 0;
  #countedAt = 0;
  /** Random, so that nobody can pick keys that crowd one part of the table. */
  readonly #seed = randomInt(2 ** 31);
  readonly #clock: () => number;

  constructor(
    public windowMs: number,
    clock: () => number = () => performance.now(),
  ) {
    this.#clock = clock;
  }

  record(murmur: number, crc: number): void {
    if (this.#level > 0 && !sampled(murmur, crc, this.#level)) return;
    const now = this.#now();
    if (this.#place(murmur, crc, now) && this.#used * 4 > this.#mask * 3) this.#cleanUp();
    // Counting is what ends the sampling after a flood, and there may be no scrapes to do it.
    if (this.#level > 0 && (now - this.#countedAt) * 100 > this.windowMs) this.count();
  }

  clear(): void {
    this.#slots.fill(0);
    this.#used = this.#level = this.#completeLevel = 0;
  }

  count(): number {
    this.#countedAt = this.#now();
    const live = this.#countLive(this.#settle());
    const estimate = live * 2 ** this.#completeLevel;
    this.#refine(estimate);
    return estimate;
  }

  /** A copy of the keys that are active now. */
  sample(): KeySample {
    const level = this.#settle();
    const [slots, oldest] = [this.#slots, this.#oldest()];
    const [murmur, crc] = [new Uint32Array(this.#used), new Uint32Array(this.#used)];
    let count = 0;
    for (let at = 0; at < slots.length; at += STRIDE) {
      if (!isLive(slots, at, oldest, level)) continue;
      murmur[count] = slots[at + MURMUR];
      crc[count++] = slots[at + CRC];
    }
    return { scale: 2 ** level, murmur: murmur.subarray(0, count), crc: crc.subarray(0, count) };
  }

  #now(): number {
    return ((this.#clock() / 100) >>> 0) + 1;
  }

  #oldest(): number {
    return Math.max(1, this.#now() - Math.ceil(this.windowMs / 100));
  }

  #settle(): number {
    if (this.#oldest() >= this.#completeAt) this.#completeLevel = this.#level;
    return this.#completeLevel;
  }

  /** Goes back to a finer sample once a flood of keys has passed. */
  #refine(estimate: number): void {
    const level = Math.max(0, Math.ceil(Math.log2(estimate / (MAX_KEPT * 0.75))));
    if (level >= this.#level) return;
    this.#level = level;
    this.#completeAt = this.#now();
  }

  #countLive(level: number): number {
    const [slots, oldest] = [this.#slots, this.#oldest()];
    let live = 0;
    for (let at = 0; at < slots.length; at += STRIDE) if (isLive(slots, at, oldest, level)) live++;
    return live;
  }

  /** Returns whether the key is new. */
  #place(murmur: number, crc: number, seen: number): boolean {
    const slots = this.#slots;
    for (let slot = mix(mix(murmur ^ this.#seed) ^ crc); ; slot++) {
      const at = (slot & this.#mask) * STRIDE;
      const fresh = slots[at + SEEN] === 0;
      if (!fresh && (slots[at + MURMUR] !== murmur || slots[at + CRC] !== crc)) continue;
      slots[at + MURMUR] = murmur;
      slots[at + CRC] = crc;
      slots[at + SEEN] = seen;
      if (fresh) this.#used++;
      return fresh;
    }
  }

  #cleanUp(): void {
    let live = this.#countLive(this.#level);
    while (live > MAX_KEPT) live = this.#countLive(++this.#level);
    this.#completeLevel = Math.max(this.#completeLevel, this.#level);
    let size = MIN_SLOTS;
    while (size < MAX_SLOTS && size < live * 2) size *= 2;
    const [old, oldest] = [this.#slots, this.#oldest()];
    this.#slots = new Uint32Array(size * STRIDE);
    this.#mask = size - 1;
    this.#used = 0;
    for (let at = 0; at < old.length; at += STRIDE) {
      if (isLive(old, at, oldest, this.#level)) this.#place(old[at + MURMUR], old[at + CRC], old[at + SEEN]);
    }
  }
}

/** Unrelated to where the key lies on the ring, and the same in every process. */
function sampled(murmur: number, crc: number, level: number): boolean {
  return Math.clz32(mix(mix(crc) ^ murmur)) >= level;
}

function isLive(slots: Uint32Array, at: number, oldest: number, level: number): boolean {
  return slots[at + SEEN] >= oldest && (level === 0 || sampled(slots[at + MURMUR], slots[at + CRC], level));
}
