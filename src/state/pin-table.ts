import { randomInt } from 'node:crypto';
import { mix } from '../placement/hashes.js';
import type { Digest } from './state.js';

// The numbers kept for each pin, after the four of its digest. Entry 0 stands for none, and closes the ring of ages.
const USED = 4;
const SHARED = 5;
const OLDER = 6;
const NEWER = 7;
const CHAIN = 8;
const STRIDE = 9;

const MAX_NAMES = 20_000;
/** What `words` returns. */
const WORDS = new Int32Array(4);
/** Times are kept in 32 bits, in units of this many milliseconds. */
const UNIT_MS = 50;

/**
 * A hash table of pins, in order of last use, at about 48 bytes each. Its arrays have their full size from the start,
 * so it never stops to grow, and the system backs them with memory only as they fill.
 */
export class PinTable {
  evictions = 0;
  /** Called before an entry, live or not, is given to another key. */
  onReuse: ((entry: number) => void) | undefined;
  readonly #entries: Int32Array;
  readonly #buckets: Int32Array;
  readonly #holders: string[] = [''];
  /** One copy of each id, however many pins name it. */
  readonly #names = new Map<string, string>();
  /** Random, so that nobody can pick keys that crowd one bucket. */
  readonly #seed = randomInt(2 ** 31);
  #movedAt: Float64Array | undefined;

  constructor(
    readonly capacity: number,
    public ttl: number,
    readonly clock: () => number = () => performance.now(),
  ) {
    this.#entries = new Int32Array((capacity + 1) * STRIDE);
    this.#buckets = new Int32Array(2 ** Math.ceil(Math.log2(capacity)));
  }

  /** The entry of a live pin, or 0. */
  find(digest: Digest): number {
    const entry = this.#locate(digest);
    return entry !== 0 && this.#isLive(entry) ? entry : 0;
  }

  holder(entry: number): string {
    return this.#holders[entry];
  }

  /** Starts the pin's idle time again. */
  use(entry: number): void {
    const entries = this.#entries;
    const at = entry * STRIDE;
    entries[at + USED] = this.#now();
    entries[entries[at + OLDER] * STRIDE + NEWER] = entries[at + NEWER];
    entries[entries[at + NEWER] * STRIDE + OLDER] = entries[at + OLDER];
    this.#makeNewest(entry);
  }

  /** Returns the pin's entry. When the table is full, the pin that has been idle longest gives way. */
  set(digest: Digest, id: string): number {
    const entry = this.#locate(digest) || this.#add(digest);
    this.rename(entry, id);
    this.use(entry);
    return entry;
  }

  /** Changes the holder, which is not a use. */
  rename(entry: number, id: string): void {
    if (this.#names.size >= MAX_NAMES) this.#names.clear();
    if (!this.#names.has(id)) this.#names.set(id, id);
    this.#holders[entry] = this.#names.get(id) as string;
  }

  /** For a cache of a shared state: how many milliseconds ago the state last heard of this pin. */
  sinceShared(entry: number): number {
    const shared = this.#entries[entry * STRIDE + SHARED];
    return shared === 0 ? Number.POSITIVE_INFINITY : (this.#now() - shared) * UNIT_MS;
  }

  markShared(entry: number, shared: boolean): void {
    this.#entries[entry * STRIDE + SHARED] = shared ? this.#now() : 0;
  }

  /** For a cache of a shared state: when the pin last changed hands, or 0. Of two holders, the later one wins. */
  movedAt(entry: number): number {
    return this.#movedAt?.[entry] ?? 0;
  }

  markMoved(entry: number, time: number): void {
    if (time === this.movedAt(entry)) return;
    this.#movedAt ??= new Float64Array(this.capacity + 1);
    this.#movedAt[entry] = time;
  }

  /** The live pins that are `wanted`, from `size` entries at a time. The table may change in between. */
  *batches(size: number, wanted: (entry: number) => boolean): Generator<Digest[], undefined> {
    for (let first = 1; first < this.#holders.length; first += size) {
      const digests: Digest[] = [];
      for (let entry = first; entry < Math.min(first + size, this.#holders.length); entry++) {
        if (this.#isLive(entry) && wanted(entry)) digests.push(this.#digestOf(entry));
      }
      yield digests;
    }
  }

  /** Entries are numbered from 1 to this. Some may hold pins that have expired. */
  get entries(): number {
    return this.#holders.length - 1;
  }

  /** By `clock`, and rounded up. */
  usedAt(entry: number): number {
    return this.#entries[entry * STRIDE + USED] * UNIT_MS;
  }

  /** Tells which entries are live as of now, without reading the clock for each. */
  liveness(): (entry: number) => boolean {
    const oldest = (this.#now() - 1) * UNIT_MS - this.ttl;
    return (entry) => this.usedAt(entry) >= oldest;
  }

  /** The entry's digest as four little-endian words. The next call overwrites them. */
  words(entry: number): Int32Array {
    for (let word = 0; word < 4; word++) WORDS[word] = this.#entries[entry * STRIDE + word];
    return WORDS;
  }

  /** The entry with these words, live or not, or 0. */
  entryOf(words: Int32Array): number {
    const entries = this.#entries;
    let entry = this.#buckets[this.#bucketOf(words[0], words[1])];
    while (entry !== 0 && words.some((word, at) => word !== entries[entry * STRIDE + at]))
      entry = entries[entry * STRIDE + CHAIN];
    return entry;
  }

  /** Adds a stored pin as the newest, from the words at `from`. The table must have room, and lack its digest. */
  restore(words: Int32Array, from: number, id: string, usedAt: number): number {
    const entry = this.#holders.push('') - 1;
    for (let word = 0; word < 4; word++) this.#entries[entry * STRIDE + word] = words[from + word];
    this.#entries[entry * STRIDE + USED] = Math.ceil(usedAt / UNIT_MS);
    this.#chain(entry);
    this.#makeNewest(entry);
    this.rename(entry, id);
    return entry;
  }

  /** A table of another capacity with the same pins, as far as they fit. */
  resized(capacity: number): PinTable {
    const table = new PinTable(capacity, this.ttl, this.clock);
    table.evictions = this.evictions;
    for (let entry = this.#entries[NEWER]; entry !== 0; entry = this.#entries[entry * STRIDE + NEWER]) {
      if (!this.#isLive(entry)) continue;
      const copy = table.set(this.#digestOf(entry), this.#holders[entry]);
      table.markMoved(copy, this.movedAt(entry));
      for (const time of [USED, SHARED]) table.#entries[copy * STRIDE + time] = this.#entries[entry * STRIDE + time];
    }
    return table;
  }

  #now(): number {
    return ((this.clock() / UNIT_MS) | 0) + 1;
  }

  #isLive(entry: number): boolean {
    return (this.#now() - this.#entries[entry * STRIDE + USED]) * UNIT_MS <= this.ttl + UNIT_MS;
  }

  #bucketOf(first: number, second: number): number {
    return mix(mix(first ^ this.#seed) ^ second) & (this.#buckets.length - 1);
  }

  #locate(digest: Digest): number {
    const entries = this.#entries;
    const first = wordOf(digest, 0);
    const second = wordOf(digest, 1);
    for (
      let entry = this.#buckets[this.#bucketOf(first, second)];
      entry !== 0;
      entry = entries[entry * STRIDE + CHAIN]
    ) {
      const at = entry * STRIDE;
      if (entries[at] !== first || entries[at + 1] !== second) continue;
      if (entries[at + 2] === wordOf(digest, 2) && entries[at + 3] === wordOf(digest, 3)) return entry;
    }
    return 0;
  }

  #add(digest: Digest): number {
    const entries = this.#entries;
    let entry = entries[NEWER];
    const live = entry !== 0 && this.#isLive(entry);
    if (entry === 0 || (live && this.#holders.length <= this.capacity)) {
      entry = this.#holders.push('') - 1;
      this.#makeNewest(entry);
    } else {
      if (live) this.evictions++;
      this.onReuse?.(entry);
      this.#unchain(entry);
    }
    const at = entry * STRIDE;
    for (let word = 0; word < 4; word++) entries[at + word] = wordOf(digest, word);
    entries[at + SHARED] = 0;
    this.markMoved(entry, 0);
    this.#chain(entry);
    return entry;
  }

  #chain(entry: number): void {
    const at = entry * STRIDE;
    const bucket = this.#bucketOf(this.#entries[at], this.#entries[at + 1]);
    this.#entries[at + CHAIN] = this.#buckets[bucket];
    this.#buckets[bucket] = entry;
  }

  #unchain(entry: number): void {
    const entries = this.#entries;
    const bucket = this.#bucketOf(entries[entry * STRIDE], entries[entry * STRIDE + 1]);
    const next = entries[entry * STRIDE + CHAIN];
    let before = this.#buckets[bucket];
    if (before === entry) {
      this.#buckets[bucket] = next;
      return;
    }
    while (entries[before * STRIDE + CHAIN] !== entry) before = entries[before * STRIDE + CHAIN];
    entries[before * STRIDE + CHAIN] = next;
  }

  #makeNewest(entry: number): void {
    const entries = this.#entries;
    const newest = entries[OLDER];
    entries[entry * STRIDE + OLDER] = newest;
    entries[entry * STRIDE + NEWER] = 0;
    entries[newest * STRIDE + NEWER] = entry;
    entries[OLDER] = entry;
  }

  #digestOf(entry: number): Digest {
    const bytes = Buffer.allocUnsafe(16);
    for (let word = 0; word < 4; word++) bytes.writeInt32LE(this.#entries[entry * STRIDE + word], word * 4);
    return bytes.toString('latin1');
  }
}

function wordOf(digest: Digest, word: number): number {
  const at = word * 4;
  const low = digest.charCodeAt(at) | (digest.charCodeAt(at + 1) << 8);
  return low | (digest.charCodeAt(at + 2) << 16) | (digest.charCodeAt(at + 3) << 24);
}
