import { isDeepStrictEqual } from 'node:util';
import type { PinConfig } from '../config/affinity-schema.js';
import type { Config } from '../config/schema.js';
import { Router } from '../routing/router.js';
import type { PoolSnapshot, RouterHost } from '../routing/snapshot.js';
import { MemoryPins } from '../store/memory-pins.js';
import type { PinStore } from '../store/store.js';
import type { Logger } from '../telemetry/log.js';
import { Ledger, REASONS, type Reason, type Rebalance } from '../telemetry/rebalances.js';
import type { KeyRecorder } from '../telemetry/tally.js';
import { Coalescer, within } from '../util/async.js';
import { Membership, type Proposal } from './membership.js';

const MAX_HISTORY = 100;
/** A new upstream that takes longer than this to answer its first check joins in a rebalance of its own. */
const ADMISSION_MS = 2000;

export interface Pool {
  readonly membership: Membership;
  readonly ledger: Ledger;
  /** Kept through reloads, whatever else about the pool changes. */
  pins?: PinStore;
}

/** The one path that every change takes: membership, then a snapshot, then the account of what moved. */
export class Controller implements RouterHost {
  readonly router = new Router(this);
  /** Newest first. */
  readonly history: Rebalance[] = [];
  readonly reloads = { success: 0, failure: 0 };
  readonly #log: Logger;
  #config: Config | undefined;
  #pools = new Map<string, Pool>();
  /** The pools of the snapshot being built, and of the one in force. They trail `#pools` during a reload. */
  #publishing: ReadonlyMap<string, Pool> = new Map();
  #published: ReadonlyMap<string, Pool> = new Map();
  #reasons = new Map<string, Reason>();
  readonly #publisher = new Coalescer(() => this.#publish());
  #closed = false;

  constructor(log: Logger) {
    this.#log = log;
  }

  get pools(): ReadonlyMap<string, Pool> {
    return this.#published;
  }

  /** Resolves when every change so far is in force and counted. */
  get settled(): Promise<void> {
    return this.#publisher.idle;
  }

  /** Puts a config in force, all at once. Calls must not overlap. */
  async apply(config: Config): Promise<void> {
    const pools = new Map<string, Pool>();
    const proposals: Proposal[] = [];
    for (const [name, settings] of Object.entries(config.pools)) {
      const known = this.#pools.get(name);
      const pool = known ?? this.#createPool(name);
      pools.set(name, pool);
      if (known && isDeepStrictEqual(this.#config?.pools[name], settings)) continue;
      proposals.push(pool.membership.propose(settings, 'config'));
    }
    const checked = Promise.all(proposals.map((proposal) => proposal.checked));
    await (this.#config === undefined ? checked : within(ADMISSION_MS, checked));

    for (const [name, { membership }] of this.#pools) if (!pools.has(name)) membership.close();
    this.#config = config;
    this.#pools = pools;
    for (const proposal of proposals) proposal.commit();
    if (this.#closed) this.close();
    await this.#publisher.request();
  }

  async drain(pool: string, id: string, draining: boolean): Promise<void> {
    this.#pools.get(pool)?.membership.drain(id, draining);
    await this.settled;
  }

  keysOf(pool: string): KeyRecorder {
    return (this.#publishing.get(pool) as Pool).ledger;
  }

  pinsOf(name: string, config: PinConfig): PinStore {
    const pool = this.#publishing.get(name) as Pool;
    pool.pins ??= new MemoryPins(config);
    pool.pins.configure(config);
    return pool.pins;
  }

  unreachable(pool: string, id: string, cause: string): void {
    this.#pools.get(pool)?.membership.members.get(id)?.health.unreachable(cause);
  }

  close(): void {
    this.#closed = true;
    for (const { membership } of this.#pools.values()) membership.close();
  }

  #createPool(name: string): Pool {
    const membership = new Membership(name, this.#log, (reason) => {
      const earlier = this.#reasons.get(name) ?? reason;
      this.#reasons.set(name, REASONS.indexOf(earlier) < REASONS.indexOf(reason) ? earlier : reason);
      this.#publisher.request().catch((error) => this.#log.error({ err: error }, 'a change could not be applied'));
    });
    return { membership, ledger: new Ledger() };
  }

  async #publish(): Promise<void> {
    const [pools, reasons] = [this.#pools, this.#reasons];
    const old = this.router.started ? this.router.snapshot.pools : undefined;
    this.#reasons = new Map();
    this.#publishing = pools;
    await this.router.apply({
      config: this.#config as Config,
      pools: [...pools.values()].map(({ membership }) => membership.view),
    });
    this.#published = pools;
    const entries = [...this.router.snapshot.pools.values()].map(async (pool) => {
      const before = old?.get(pool.name);
      if (before === pool) return;
      this.#warnIfAllDown(before, pool);
      const rebalance = await pools.get(pool.name)?.ledger.enter(before, pool, reasons.get(pool.name) ?? 'config');
      if (rebalance) this.#announce(rebalance);
    });
    await Promise.all(entries);
  }

  #warnIfAllDown(before: PoolSnapshot | undefined, { name, view, config }: PoolSnapshot): void {
    if (view.members.some(({ healthy }) => healthy) || before?.view.members.every(({ healthy }) => !healthy)) return;
    const [first] = this.#published.get(name)?.membership.members.values() ?? [];
    this.#log.error({ pool: name, allDown: config.allDown, cause: first?.health.cause }, 'every upstream is down');
  }

  #announce(rebalance: Rebalance): void {
    this.history.unshift(rebalance);
    this.history.splice(MAX_HISTORY);
    const { time: _time, transfers: _transfers, from: _from, to: fingerprint, ...fields } = rebalance;
    this.#log.info({ ...fields, moved: Number(rebalance.moved.toFixed(6)), fingerprint }, 'rebalance');
  }
}
