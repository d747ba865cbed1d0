import type { PinConfig } from '../../config/affinity-schema.js';
import { FilePins } from './file-pins.js';
import { type Batch, KEYS, parsePinsKey, type Records } from './format.js';
import { BLOCK_PINS, type BlockBuilder, pinsIn, timeOf } from './pin-block.js';
import type { Backlog } from './writer.js';

const BATCH_PINS = 2 * BLOCK_PINS;
const BATCH_DELETES = 1000;
/** What a block costs beside its pins, in pins. It keeps many small blocks from slowing a start. */
const BLOCK_WEIGHT = 32;
/** A pool is rewritten when it weighs twice its live pins, and this much more. */
const SPARE_WEIGHT = 4096;
/** Live pins are counted a part with each write. */
const COUNT = { parts: 25, least: 4096 };

/** A config may lack a pool by mistake, so its pins stay. With no ttl to go by, they stay this long after their last use. */
const RETIRED = { most: 16, ms: 86_400_000 };

interface PoolLog {
  readonly name: string;
  /** The keys of its blocks, oldest first. */
  keys: string[];
  weight: number;
  /** Until the pool is asked for. */
  unread: Buffer[];
  pins?: FilePins;
  /** By `Date.now()`, while the config lacks it. */
  keptUntil?: number;
  counted: { next: number; live: number };
  /** The blocks that a rewrite under way replaces, and the entry that it has reached. */
  rewrite?: { readonly blocks: number; readonly weight: number; next: number };
}

/** Each pool's pins as a series of blocks. Changes are added at its end, and now and then it is rewritten in parts. */
export class PinLog {
  readonly #pools = new Map<string, PoolLog>();
  readonly #stoppedAt: number;
  /** Deleted oldest first, so that a kill never leaves a pin's old record without its newer one. */
  #obsolete: string[] = [];
  #nextBlock = 0;
  #restoring = false;

  constructor(records: Records, stoppedAt: number) {
    this.#stoppedAt = stoppedAt;
    for (const [key, block] of records) {
      const parsed = parsePinsKey(key);
      if (!parsed) continue;
      const pool = this.#poolOf(parsed.pool);
      pool.keys.push(key);
      pool.unread.push(block);
      pool.weight += pinsIn(block) + BLOCK_WEIGHT;
      this.#nextBlock = Math.max(this.#nextBlock, parsed.block + 1);
    }
  }

  open(name: string, config: PinConfig): FilePins {
    const pool = this.#poolOf(name);
    pool.keptUntil = undefined;
    if (pool.pins) return pool.pins;
    pool.pins = new FilePins(config);
    pool.pins.load(pool.unread.splice(0), this.#stoppedAt);
    return pool.pins;
  }

  keep(names: ReadonlySet<string>): void {
    const retired = [...this.#pools.values()].filter(({ name }) => !names.has(name));
    for (const pool of retired) {
      const usedAt = pool.unread.reduce((latest, block) => Math.max(latest, timeOf(block)), 0);
      pool.keptUntil ??= pool.pins ? Date.now() + pool.pins.ttl : Math.min(usedAt, this.#stoppedAt) + RETIRED.ms;
    }
    for (const pool of retired.slice(0, -RETIRED.most)) this.#drop(pool);
  }

  /** The store has none of the blocks any more. */
  writeAllAgain(batch: Batch): void {
    for (const key of batch.keys()) if (parsePinsKey(key)) batch.delete(key);
    for (const pool of this.#pools.values()) {
      if (!pool.pins) for (const [at, block] of pool.unread.entries()) batch.set(pool.keys[at], block);
      else Object.assign(pool, { keys: [], weight: 0, rewrite: { blocks: 0, weight: 0, next: 1 } });
    }
    this.#restoring = true;
  }

  /** Adds changes, and a step of one rewrite: a millisecond or two of work. */
  fill(batch: Batch): Backlog {
    for (const pool of this.#pools.values())
      if (Date.now() > (pool.keptUntil ?? Number.POSITIVE_INFINITY)) this.#drop(pool);
    const pools = [...this.#pools.values()];
    let room = BATCH_PINS;
    for (const pool of pools) {
      if (room > 0 && pool.pins?.hasChanges) room -= this.#append(pool, pool.pins.takeChanges(), batch);
      if (pool.pins) this.#startRewriteIfDue(pool, pool.pins);
    }
    const rewritten = pools.find(({ rewrite }) => rewrite);
    if (rewritten?.pins) this.#rewriteMore(rewritten, rewritten.pins, batch);
    for (const key of this.#obsolete.splice(0, BATCH_DELETES)) batch.set(key, undefined);
    const rewriting = pools.some(({ rewrite }) => rewrite);
    this.#restoring &&= rewriting;
    if (this.#restoring || this.#obsolete.length > 0 || pools.some(({ pins }) => pins?.hasChanges)) return 'changes';
    return rewriting ? 'upkeep' : undefined;
  }

  #drop({ name, keys }: PoolLog): void {
    this.#obsolete = this.#obsolete.concat(keys);
    this.#pools.delete(name);
  }

  #poolOf(name: string): PoolLog {
    const pool = this.#pools.get(name) ?? { name, keys: [], weight: 0, unread: [], counted: { next: 1, live: 0 } };
    this.#pools.set(name, pool);
    return pool;
  }

  #append(pool: PoolLog, block: BlockBuilder, batch: Batch): number {
    if (block.count === 0) return 0;
    const key = KEYS.pins(pool.name, this.#nextBlock++);
    batch.set(key, block.finish());
    pool.keys.push(key);
    pool.weight += block.count + BLOCK_WEIGHT;
    return block.count;
  }

  #startRewriteIfDue(pool: PoolLog, pins: FilePins): void {
    // One under way starts over if the entries have other numbers now, or it would miss some.
    const due = pool.rewrite ? pins.renumbered : pins.needsRewrite || this.#isWasteful(pool, pins);
    if (!due) return;
    pins.needsRewrite = false;
    pins.renumbered = false;
    pool.rewrite = { blocks: pool.keys.length, weight: pool.weight, next: 1 };
    pool.counted = { next: 1, live: 0 };
  }

  #isWasteful(pool: PoolLog, pins: FilePins): boolean {
    if (pool.weight <= SPARE_WEIGHT) return false;
    const part = Math.max(COUNT.least, Math.ceil(pins.entries / COUNT.parts));
    const live = pool.counted.live + pins.countLive(pool.counted.next, part);
    const next = pool.counted.next + part;
    pool.counted = next > pins.entries ? { next: 1, live: 0 } : { next, live };
    return pool.weight > 2 * (next > pins.entries ? live : pins.entries) + SPARE_WEIGHT;
  }

  #rewriteMore(pool: PoolLog, pins: FilePins, batch: Batch): void {
    const rewrite = pool.rewrite as NonNullable<PoolLog['rewrite']>;
    this.#append(pool, pins.copy(rewrite.next), batch);
    rewrite.next += BLOCK_PINS;
    if (rewrite.next <= pins.entries) return;
    this.#obsolete = this.#obsolete.concat(pool.keys.splice(0, rewrite.blocks));
    pool.weight -= rewrite.weight;
    pool.rewrite = undefined;
  }
}
