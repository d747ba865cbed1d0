import type { PoolConfig, UpstreamConfig } from '../config/pool-schema.js';
import type { PoolView } from '../routing/view.js';
import type { Logger } from '../telemetry/log.js';
import type { Reason } from '../telemetry/rebalances.js';
import { Eras } from './eras.js';
import { Health } from './health.js';
import { Warming } from './warming.js';

/** First checks start this far apart, so that a large pool does not open all its connections at once. */
const STAGGER_MS = 0.5;
let revisions = 0;

export interface Member {
  readonly upstream: UpstreamConfig;
  readonly health: Health;
}

/** A change that is ready to take effect. */
export interface Proposal {
  /** Resolves when every new upstream has been checked once. */
  readonly checked: Promise<unknown>;
  commit(): void;
}

/** The upstreams of one pool and their states. Every source of change ends up here. */
export class Membership {
  #members = new Map<string, Member>();
  /** Ids drained through the admin API. A drain lasts until it is undone or its upstream is removed. */
  readonly #drained = new Set<string>();
  readonly #warming = new Warming(() => this.#changed('health'));
  readonly #eras = new Eras(() => this.#changed('health'));
  #config: PoolConfig | undefined;
  #view: PoolView | undefined;
  readonly #log: Logger;
  readonly #onChange: (reason: Reason) => void;

  constructor(
    readonly name: string,
    log: Logger,
    onChange: (reason: Reason) => void,
  ) {
    this.#log = log;
    this.#onChange = onChange;
  }

  get members(): ReadonlyMap<string, Member> {
    return this.#members;
  }

  get view(): PoolView {
    if (this.#view) return this.#view;
    const members = [...this.#members.values()].map(({ upstream: { id, weight, address, drain }, health }) => ({
      id,
      weight,
      address,
      healthy: health.up,
      draining: drain || this.#drained.has(id),
      warmingSince: this.#warming.since(id),
    }));
    const eras = this.#eras.advance(this.#config as PoolConfig, members);
    this.#view = { name: this.name, revision: ++revisions, members, eras };
    return this.#view;
  }

  /** Starts checking the new upstreams, so that those which pass can join in the same rebalance as the rest. */
  propose(config: PoolConfig, reason: Reason): Proposal {
    const next = new Map<string, Member>();
    const checks: Promise<void>[] = [];
    for (const upstream of config.upstreams) {
      let health = this.#members.get(upstream.id)?.health;
      if (health === undefined) {
        health = this.#watch(upstream, config, checks.length * STAGGER_MS, reason);
        checks.push(health.checked);
      }
      next.set(upstream.id, { upstream, health });
    }
    return { checked: Promise.all(checks), commit: () => this.#commit(next, config, reason) };
  }

  drainedBy({ upstream }: Member): 'config' | 'admin' | undefined {
    if (upstream.drain) return 'config';
    return this.#drained.has(upstream.id) ? 'admin' : undefined;
  }

  drain(id: string, draining: boolean): void {
    if (this.#drained.has(id) === draining) return;
    if (draining) this.#drained.add(id);
    else this.#drained.delete(id);
    this.#log.info({ pool: this.name, upstream: id }, draining ? 'upstream drained' : 'upstream undrained');
    this.#changed('admin');
  }

  close(): void {
    this.#warming.stop();
    this.#eras.stop();
    for (const { health } of this.#members.values()) health.stop();
  }

  #commit(next: Map<string, Member>, config: PoolConfig, reason: Reason): void {
    for (const [id, { health }] of this.#members) {
      if (next.has(id)) continue;
      health.stop();
      this.#drained.delete(id);
    }
    for (const [index, { upstream, health }] of [...next.values()].entries()) {
      health.flapping = config.flapping;
      health.configure(upstream.address, config.health, index * STAGGER_MS);
      if (health.up || this.#members.has(upstream.id)) continue;
      this.#log.warn({ pool: this.name, upstream: upstream.id, cause: health.cause }, 'upstream is down');
    }
    this.#members = next;
    this.#config = config;
    this.#warming.duration = config.slowStart ?? 0;
    this.#changed(reason);
  }

  #watch({ id, address }: UpstreamConfig, config: PoolConfig, delay: number, reason: Reason): Health {
    // One that was down when the pool started has recovered; one that was added later has arrived.
    const onJoin = this.#members.size === 0 ? 'health' : reason;
    const health: Health = new Health(address, config.health, delay, (joined) => {
      if (this.#members.get(id)?.health !== health) return;
      if (health.up) this.#log.info({ pool: this.name, upstream: id }, 'upstream is up');
      else this.#log.warn({ pool: this.name, upstream: id, cause: health.cause }, 'upstream is down');
      this.#changed(joined ? onJoin : 'health');
    });
    return health;
  }

  #changed(reason: Reason): void {
    this.#warming.update([...this.#members].flatMap(([id, { health }]) => (health.up ? id : [])));
    this.#view = undefined;
    this.#onChange(reason);
  }
}
