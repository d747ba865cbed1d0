import { setImmediate } from 'node:timers/promises';
import type { PinConfig } from '../config/affinity-schema.js';
import type { Finding } from '../config/errors.js';
import type { Config } from '../config/schema.js';
import type { Visits } from '../routing/affinity/first-visits.js';
import type { Keeper } from '../routing/keeper.js';
import type { FailedAttempt } from '../routing/outcomes.js';
import { Router } from '../routing/router.js';
import type { PoolSnapshot, RouterHost } from '../routing/snapshot.js';
import type { View } from '../routing/view.js';
import type { Pins, PoolReport, State, Votes } from '../state/state.js';
import type { KeyRecorder } from '../telemetry/counters.js';
import type { Logger } from '../telemetry/log.js';
import { REASONS, type Reason, type Rebalance } from '../telemetry/rebalance.js';
import { Coalescer, Queue, within } from '../util/async.js';
import { Announcer } from './announcer.js';
import { heldElsewhere, reportOf } from './fleet.js';
import { causeOf } from './membership.js';
import { ADMISSION_MS, Pool, type PoolHost } from './pool.js';

/** How long a request waits for a change that is under way. */
const CATCH_UP_MS = 2000;

/** Data planes in other processes. */
export interface Followers {
  /** Resolves when they route by the view, and have handed in the keys that they saw before it. */
  apply(view: View): Promise<void>;
  /** Brings the counters up to date. */
  collect(): Promise<void>;
  /** The pins to keep for them. */
  pinConfig(config: PinConfig): PinConfig;
  watchPins(pool: string, pins: Pins): void;
}

/** The one path that every change takes: membership, then a snapshot, then the account of what moved. */
export class Controller implements RouterHost, PoolHost {
  readonly router = new Router(this);
  readonly reloads = { success: 0, failure: 0 };
  warnings: readonly Finding[] = [];
  followers: Followers | undefined;
  readonly #log: Logger;
  #config: Config | undefined;
  #pools = new Map<string, Pool>();
  /** The pools of the snapshot being built, and of the one in force. They trail `#pools` during a reload. */
  #publishing: ReadonlyMap<string, Pool> = new Map();
  #published: ReadonlyMap<string, Pool> = new Map();
  #reasons = new Map<string, Reason>();
  /** Reloads and news from DNS take turns. */
  readonly #changes = new Queue();
  readonly #withNews = new Set<Pool>();
  readonly #publisher = new Coalescer(() => this.#publish());
  readonly #announcer: Announcer | undefined;
  #closed = false;

  constructor(
    readonly state: State,
    log: Logger,
  ) {
    this.#log = log;
    state.onChange = () => {
      for (const pool of this.#pools.values()) pool.consultState();
    };
    const votes = (): Votes[] => [...this.#pools.values()].map(({ membership }) => membership.votes);
    if (state.lasting) this.#announcer = new Announcer(state, votes, () => this.#reports());
  }

  get pools(): ReadonlyMap<string, Pool> {
    return this.#published;
  }

  /** Resolves when every change so far is in force and counted. */
  get settled(): Promise<void> {
    return this.#publisher.idle;
  }

  /** Resolves when the counters are up to date too. */
  async refresh(): Promise<void> {
    await this.followers?.collect();
    await this.settled;
    await Promise.all([...this.#published.values()].map(({ rebalancer }) => rebalancer?.refresh()));
  }

  /** Puts a config in force, all at once. */
  apply(config: Config): Promise<void> {
    return this.#changes.run(async () => {
      const pools = new Map(
        Object.keys(config.pools).map((name) => [name, this.#pools.get(name) ?? new Pool(name, this, this.#log)]),
      );
      const proposals = await Promise.all(
        [...pools].map(([name, pool]) => pool.prepare(config.pools[name], config.dns)),
      );
      const checked = Promise.all([this.state.ready, ...proposals.map((proposal) => proposal?.checked)]);
      await (this.#config === undefined ? checked : within(ADMISSION_MS, checked));
      await setImmediate();

      for (const [name, pool] of this.#pools) {
        if (pools.has(name)) continue;
        for (const id of pool.membership.members.keys()) this.state.forget(name, id);
        pool.close();
      }
      this.#config = config;
      this.#pools = pools;
      for (const proposal of proposals) proposal?.commit();
      if (this.#closed) this.#closePools();
      await this.#publisher.request();
    });
  }

  /** Returns whether the other instances can know of it yet. */
  async drain(pool: string, id: string, draining: boolean): Promise<boolean> {
    const shared = await this.state.drain(pool, id, draining);
    await this.refresh();
    return shared;
  }

  async catchUp(): Promise<boolean> {
    const heard = this.state.up === undefined || (await this.state.sync());
    await within(CATCH_UP_MS, this.settled);
    return heard && this.state.complete;
  }

  keysOf(pool: string): KeyRecorder {
    return (this.#publishing.get(pool) as Pool).tracker;
  }

  visitsOf(pool: string): Visits {
    return (this.#publishing.get(pool) as Pool).visits;
  }

  keeperOf(pool: string): Keeper {
    return this.#publishing.get(pool)?.rebalancer?.keeper as Keeper;
  }

  pinsOf(name: string, config: PinConfig): Pins {
    const pins = this.state.pins(name, this.followers?.pinConfig(config) ?? config);
    (this.#publishing.get(name) as Pool).pins = pins;
    this.followers?.watchPins(name, pins);
    return pins;
  }

  onFailedAttempt(pool: string, id: string, attempt: FailedAttempt): void {
    this.#pools.get(pool)?.onFailedAttempt(id, attempt);
  }

  sessionsIn(name: string): Map<string, number> | undefined {
    const snapshot = this.router.started ? this.router.snapshot.pools.get(name) : undefined;
    const own = snapshot && this.#published.get(name)?.tracker.sessionsOf(snapshot);
    for (const [id, { sessions }] of heldElsewhere(this.state, name)) own?.set(id, (own.get(id) ?? 0) + sessions);
    return own;
  }

  onChange(pool: string, reason: Reason): void {
    const earlier = this.#reasons.get(pool) ?? reason;
    this.#reasons.set(pool, REASONS.indexOf(earlier) < REASONS.indexOf(reason) ? earlier : reason);
    this.#background(this.#publisher.request());
  }

  onNews(pool: Pool): void {
    if (this.#withNews.has(pool)) return;
    this.#withNews.add(pool);
    const rediscover = async (): Promise<void> => {
      this.#withNews.delete(pool);
      const proposal = pool.rediscover();
      if (!proposal) return;
      await within(ADMISSION_MS, proposal.checked);
      proposal.commit();
      if (this.#closed) this.#closePools();
    };
    this.#background(this.#changes.run(rediscover));
  }

  async close(): Promise<void> {
    this.#closed = true;
    this.#announcer?.close();
    this.state.onChange = () => {};
    this.#closePools();
    await Promise.all([...this.#publishing.values()].map((pool) => pool.stopRebalancer()));
    await this.state.close();
  }

  #closePools(): void {
    for (const pool of this.#pools.values()) pool.close();
  }

  #background(work: Promise<void>): void {
    work.catch((error) => this.#log.error({ err: error }, 'a change could not be applied'));
  }

  async #publish(): Promise<void> {
    // With many upstreams each stage takes milliseconds, so the relay gets a turn between them.
    await setImmediate();
    const [pools, reasons, config] = [this.#pools, this.#reasons, this.#config as Config];
    const old = this.router.started ? this.router.snapshot.pools : undefined;
    const view = { config, pools: [...pools.values()].map(({ membership }) => membership.view) };
    this.#reasons = new Map();
    this.#publishing = pools;
    const origin = { before: old, pools: [...pools.keys()] };
    const prepared = [...pools].map(([name, pool]) => pool.prepareRebalancer(config.pools[name], origin));
    await Promise.all([this.#announcer?.beforeUse(), ...prepared]);
    await this.router.apply(view);
    const former = this.#published;
    this.#published = pools;
    await this.followers?.apply(view);
    for (const [name, pool] of new Map([...former, ...pools]))
      if (this.#closed || !config.pools[name]?.rebalancer) this.#background(pool.stopRebalancer());
    for (const [name, pool] of pools) if (!config.pools[name].affinity?.pin) pool.pins = undefined;
    this.state.keepPins(new Set([...pools].flatMap(([name, { pins }]) => (pins ? name : []))));

    const entries = [...this.router.snapshot.pools.values()].map(async (pool) => {
      const before = old?.get(pool.name);
      if (before === pool) return;
      this.#warnIfAllDown(before, pool);
      const rebalance = await pools.get(pool.name)?.tracker.enter(before, pool, reasons.get(pool.name) ?? 'config');
      if (rebalance) this.#announce(rebalance);
    });
    await Promise.all(entries);
    this.#announcer?.announce();
  }

  #reports(): PoolReport[] | undefined {
    if (!this.router.started) return undefined;
    const { pools } = this.router.snapshot;
    return [...this.#published].flatMap(([name, { tracker, rebalancer }]) => {
      const pool = pools.get(name);
      return pool && tracker.fingerprint
        ? { ...reportOf(pool, tracker), homes: rebalancer?.book.charts.signature }
        : [];
    });
  }

  #warnIfAllDown(before: PoolSnapshot | undefined, { name, view, config }: PoolSnapshot): void {
    if (view.members.some(({ healthy }) => healthy) || before?.view.members.every(({ healthy }) => !healthy)) return;
    const [first] = this.#published.get(name)?.membership.members.values() ?? [];
    const cause = first ? causeOf(first) : 'none has been discovered';
    this.#log.error({ pool: name, allDown: config.allDown, cause }, 'every upstream is down');
  }

  #announce(rebalance: Rebalance): void {
    this.state.record(rebalance);
    const { time: _time, transfers: _transfers, from: _from, to: fingerprint, ...fields } = rebalance;
    this.#log.info({ ...fields, moved: Number(rebalance.moved.toFixed(6)), fingerprint }, 'rebalance');
  }
}
