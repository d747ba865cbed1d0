import type { PinConfig } from '../../config/affinity-schema.js';
import { MemoryPins } from '../memory-pins.js';
import type { Digest } from '../state.js';
import { BLOCK_PINS, BlockBuilder, readBlocks } from './pin-block.js';

/** A pin is written as if it were used this share of `ttl` later, so that uses until then need no write. */
const CREDIT = 1 / 8;
/** More than the table's clock rounds by. */
const ROUNDING_MS = 200;
const UNWRITTEN = Number.POSITIVE_INFINITY;
const MAX_DROPPED = 65_536;

/** Pins that know which of them the file lacks. A request only compares two numbers, and may queue a third. */
export class FilePins extends MemoryPins {
  /** Set when the changes alone cannot bring the file up to date. */
  needsRewrite = false;
  /** Set when a resize has given the entries other numbers. */
  renumbered = false;
  /** For each entry, the latest use that its record allows for, by the table's clock. */
  #covered: Float64Array;
  /** The entries that are `UNWRITTEN`, each once. */
  #changed: number[] = [];
  /** The words of digests that lost their entry. Left in the file, they could take a live pin's room at a start. */
  #dropped: number[] = [];

  constructor(config: PinConfig) {
    super(config);
    this.#covered = new Float64Array(config.max + 1);
    this.table.onReuse = (entry) => this.#drop(entry);
  }

  /** Entries are numbered from 1 to this. */
  get entries(): number {
    return this.table.entries;
  }

  get ttl(): number {
    return this.table.ttl;
  }

  get hasChanges(): boolean {
    return this.#changed.length + this.#dropped.length > 0;
  }

  /** Fills an empty table. No pin was used after `stoppedAt`. */
  load(blocks: readonly Buffer[], stoppedAt: number): void {
    const { table } = this;
    const { words, ids, usedBy, current } = readBlocks(blocks);
    const offset = this.#offset();
    const oldest = Date.now() - table.ttl - ROUNDING_MS;
    const live = stoppedAt < oldest ? [] : current.filter((pin) => usedBy[pin] >= oldest);
    this.needsRewrite = live.length > table.capacity;
    for (const pin of live.slice(-table.capacity)) {
      const entry = table.restore(words, pin * 4, ids[pin] as string, Math.min(usedBy[pin], stoppedAt) - offset);
      this.#covered[entry] = usedBy[pin] - offset;
    }
  }

  override configure(config: PinConfig): void {
    const [old, covered] = [this.table, this.#covered];
    // A longer ttl revives pins that the file has let go.
    this.needsRewrite ||= config.ttl > old.ttl || config.max !== old.capacity;
    super.configure(config);
    if (this.table === old) return;
    this.renumbered = true;
    this.table.onReuse = (entry) => this.#drop(entry);
    this.#covered = new Float64Array(config.max + 1);
    this.#changed = [];
    for (let entry = 1; entry <= old.entries; entry++) {
      const copy = this.table.entryOf(old.words(entry));
      if (copy === 0) continue;
      if (covered[entry] === UNWRITTEN) this.#changed.push(copy);
      this.#covered[copy] = covered[entry];
    }
  }

  override peek(digest: Digest): string | undefined {
    const { table } = this;
    const entry = table.find(digest);
    if (entry === 0) return undefined;
    table.use(entry);
    if (table.usedAt(entry) > this.#covered[entry]) this.#change(entry);
    return table.holder(entry);
  }

  /** The next block of what the file lacks. Dropped pins go first, since their keys may have been pinned again. */
  takeChanges(): BlockBuilder {
    const block = new BlockBuilder(Math.min(BLOCK_PINS, this.#changed.length + this.#dropped.length / 4));
    const offset = this.#offset();
    const dropped = Int32Array.from(this.#dropped.splice(-4 * block.size));
    for (let at = 0; at < dropped.length; at += 4) block.add(dropped.subarray(at, at + 4), undefined, 0);
    for (const entry of this.#changed.splice(this.#changed.length - (block.size - block.count))) {
      this.#covered[entry] = this.table.usedAt(entry) + this.table.ttl * CREDIT;
      block.add(this.table.words(entry), this.table.holder(entry), this.#covered[entry] + offset);
    }
    return block;
  }

  /** The live pins of a block's worth of entries, from `first`. */
  copy(first: number): BlockBuilder {
    const { table } = this;
    const block = new BlockBuilder(Math.max(0, Math.min(BLOCK_PINS, table.entries + 1 - first)));
    const [offset, isLive] = [this.#offset(), table.liveness()];
    for (let entry = first; entry < first + block.size; entry++) {
      if (!isLive(entry)) continue;
      const covered = this.#covered[entry] === UNWRITTEN ? table.usedAt(entry) : this.#covered[entry];
      block.add(table.words(entry), table.holder(entry), covered + offset);
    }
    return block;
  }

  countLive(first: number, count: number): number {
    const isLive = this.table.liveness();
    const end = Math.min(first + count, this.entries + 1);
    let live = 0;
    for (let entry = first; entry < end; entry++) if (isLive(entry)) live++;
    return live;
  }

  protected override set(digest: Digest, id: string): number {
    const known = this.table.find(digest);
    const same = known !== 0 && this.table.holder(known) === id;
    const entry = super.set(digest, id);
    if (!same || this.table.usedAt(entry) > this.#covered[entry]) this.#change(entry);
    return entry;
  }

  #change(entry: number): void {
    if (this.#covered[entry] !== UNWRITTEN) this.#changed.push(entry);
    this.#covered[entry] = UNWRITTEN;
  }

  #drop(entry: number): void {
    if (this.#covered[entry] + this.table.ttl + ROUNDING_MS < this.table.clock()) return;
    if (this.#dropped.length < 4 * MAX_DROPPED) this.#dropped.push(...this.table.words(entry));
    else this.needsRewrite = true;
  }

  /** From the table's clock to `Date.now()`. */
  #offset(): number {
    return Date.now() - this.table.clock();
  }
}
