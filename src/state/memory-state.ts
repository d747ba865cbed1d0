import { randomBytes } from 'node:crypto';
import { hostname } from 'node:os';
import type { PinConfig } from '../config/affinity-schema.js';
import type { Rebalance } from '../telemetry/rebalance.js';
import type { Ledger } from './ledger.js';
import { MemoryLedger } from './memory-ledger.js';
import { MemoryPins } from './memory-pins.js';
import type { Past, Pins, Report, State } from './state.js';

export const MAX_HISTORY = 100;

/** A pool's name has no space in it. */
export function drainKey(pool: string, id: string): string {
  return `${pool} ${id}`;
}

export function onSameHost(one: string, other: string): boolean {
  return one.replace(/-\w*$/, '') === other.replace(/-\w*$/, '');
}

/** The state of a proxy that is alone. */
export class MemoryState<Kept extends Pins = Pins> implements State {
  readonly id = `${hostname().replace(/[^\w.-]/g, '_')}-${randomBytes(3).toString('hex')}`;
  ready = Promise.resolve();
  onChange = (): void => {};
  others: ReadonlyMap<string, Report> = new Map();
  publishers: ReadonlyMap<string, Report> = new Map();
  past: Past = { former: [], since: Date.now(), beganEmpty: false };
  history: readonly Rebalance[] = [];
  protected drains = new Set<string>();
  protected readonly pools = new Map<string, Kept>();
  readonly #ledgers = new Map<string, Ledger>();

  get up(): boolean | undefined {
    return undefined;
  }

  get complete(): boolean {
    return true;
  }

  get lasting(): boolean {
    return false;
  }

  pins(pool: string, config: PinConfig): Pins {
    const pins = this.pools.get(pool) ?? this.createPins(pool, config);
    this.pools.set(pool, pins);
    pins.configure(config);
    return pins;
  }

  keepPins(pools: ReadonlySet<string>): void {
    for (const pool of this.pools.keys()) if (!pools.has(pool)) this.pools.delete(pool);
  }

  ledger(pool: string): Ledger {
    const ledger = this.#ledgers.get(pool) ?? this.createLedger(pool);
    this.#ledgers.set(pool, ledger);
    return ledger;
  }

  isDrained(pool: string, id: string): boolean {
    return this.drains.size > 0 && this.drains.has(drainKey(pool, id));
  }

  async drain(pool: string, id: string, draining: boolean): Promise<boolean> {
    if (draining) this.drains.add(drainKey(pool, id));
    else this.drains.delete(drainKey(pool, id));
    this.onChange();
    return true;
  }

  forget(pool: string, id: string): void {
    this.drains.delete(drainKey(pool, id));
  }

  announce(_report: Partial<Report>): void {}

  async sync(): Promise<boolean> {
    return true;
  }

  record(rebalance: Rebalance): void {
    this.history = [rebalance, ...this.history].slice(0, MAX_HISTORY);
  }

  async close(): Promise<void> {}

  protected createLedger(_pool: string): Ledger {
    return new MemoryLedger();
  }

  protected createPins(_pool: string, config: PinConfig): Kept {
    return new MemoryPins(config) as Pins as Kept;
  }
}
