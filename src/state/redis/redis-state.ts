import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import type { PinConfig } from '../../config/affinity-schema.js';
import type { RedisConfig } from '../../config/redis-schema.js';
import type { Logger } from '../../telemetry/log.js';
import type { Rebalance } from '../../telemetry/rebalance.js';
import { Coalescer, within } from '../../util/async.js';
import { Stalls } from '../../util/stalls.js';
import type { Ledger } from '../ledger.js';
import { drainKey, MAX_HISTORY, MemoryState } from '../memory-state.js';
import { OrphanDrains } from '../orphan-drains.js';
import type { Report, Votes } from '../state.js';
import { parseStored, storedRebalance } from '../stored.js';
import { fleetKeys, HEARTBEAT_MS, storedMoves } from './format.js';
import { Instances } from './instances.js';
import { RedisLedger } from './ledger.js';
import { RedisLink } from './link.js';
import { Moves } from './moves.js';
import { RedisPins } from './pins.js';
import { type Beat, type HeartbeatAnswer, heartbeatAnswer } from './scripts.js';

const START_WAIT_MS = 1000;
const REPAIR_MS = 1000;
/** Requests can ask for a heartbeat. However many do, they come no closer than this. */
const LEAST_GAP_MS = 20;
const MAX_DRAINS = 100_000;

/** The memory state, kept in step with other instances' through Redis. Nothing here fails when Redis does. */
export class RedisState extends MemoryState<RedisPins> {
  readonly #config: RedisConfig;
  readonly #link: RedisLink;
  readonly #keys: string[];
  readonly #beats = new Coalescer(() => this.#beat());
  readonly #timers: NodeJS.Timeout[];
  readonly #instances = new Instances(this.id);
  readonly #stalls = new Stalls();
  readonly #orphans = new OrphanDrains();
  #read = { epoch: '', version: 0, readAt: 0 };
  #leaving = false;
  /** Whether heartbeats get through, and whether the latest did. */
  #inTouch = false;
  #answered = false;
  #beatAt = Number.NEGATIVE_INFINITY;
  /** What pins may need since Redis was last up. */
  #damage: 'start' | 'none' | 'missed' | 'lost' = 'start';
  readonly #ownReport = new Map<string, string>();
  #ownVotes: Votes[] | undefined;
  /** What Redis has yet to be told. */
  readonly #unsentParts = new Set<string>();
  readonly #unsentDrains = new Map<string, boolean>();
  #unsentHistory: Rebalance[] = [];
  #witnessed: Beat['witnessed'] = [];
  readonly #moves = new Moves(() => this.sync());
  #sharedHistory: Rebalance[] = [];

  constructor(config: RedisConfig, log: Logger) {
    super();
    this.#config = config;
    this.#keys = fleetKeys(config.prefix);
    this.#link = new RedisLink(config, log);
    const guarded = (work: Promise<void>): Promise<void> =>
      work.catch((error) => log.error({ err: error }, 'a heartbeat failed'));
    const beat = (): Promise<void> => {
      this.#stalls.tick();
      this.#link.probe();
      return guarded(this.#beats.request());
    };
    const repair = (): void => {
      for (const pins of this.up ? this.pools.values() : []) void guarded(pins.repair());
    };
    this.#link.onRecovery = () => void guarded(this.#beats.request());
    this.#link.onTrouble = () => this.#noteDamage();
    this.#timers = [setInterval(beat, HEARTBEAT_MS), setInterval(repair, REPAIR_MS)];
    this.ready = within(
      START_WAIT_MS,
      once(this.#link.client, 'ready').then(beat, () => {}),
    );
  }

  override get up(): boolean {
    return this.#inTouch && this.#link.well;
  }

  override get complete(): boolean {
    return this.#inTouch && !this.#instances.regrouping;
  }

  override get lasting(): boolean {
    return true;
  }

  override async drain(pool: string, id: string, draining: boolean): Promise<boolean> {
    const key = drainKey(pool, id);
    this.#unsentDrains.set(key, draining);
    await super.drain(pool, id, draining);
    if (this.#inTouch) await this.#beats.request();
    return !this.#unsentDrains.has(key);
  }

  override forget(): void {}

  override announce(report: Partial<Report>): void {
    this.#ownVotes = report.votes ?? this.#ownVotes;
    for (const [part, value] of Object.entries(report)) {
      const text = JSON.stringify(value);
      if (text !== this.#ownReport.get(part)) this.#unsentParts.add(part);
      this.#ownReport.set(part, text);
    }
  }

  override async sync(): Promise<boolean> {
    if (!this.#inTouch) return false;
    const beat = this.#beats.request().then(() => this.#answered);
    // Another may be under way.
    return (await within(2 * this.#config.timeout + LEAST_GAP_MS, beat)) === true;
  }

  override record(rebalance: Rebalance): void {
    this.#unsentHistory = [...this.#unsentHistory, rebalance].slice(-MAX_HISTORY);
    this.#mergeHistory();
  }

  override async close(): Promise<void> {
    for (const timer of this.#timers) clearInterval(timer);
    this.#leaving = true;
    if (this.#inTouch) await within(START_WAIT_MS, this.#beats.request());
    this.#link.close();
  }

  protected override createPins(pool: string, config: PinConfig): RedisPins {
    return new RedisPins(config, this.#link, pool, this.#moves.heraldOf(pool), this.#stalls);
  }

  protected override createLedger(pool: string): Ledger {
    return new RedisLedger(this.#link, pool);
  }

  async #beat(): Promise<void> {
    const early = this.#beatAt + LEAST_GAP_MS - performance.now();
    if (early > 0) await sleep(early);
    this.#beatAt = performance.now();
    const [history, moves] = [this.#unsentHistory, this.#moves.next(this.id)];
    const beat: Beat = {
      id: this.id,
      ...this.#read,
      newEpoch: randomUUID(),
      reports: [...this.#unsentParts].map((part) => [part, this.#ownReport.get(part) as string]),
      drains: [...this.#unsentDrains],
      history: history.map((entry) => [entry.pool, entry.to, JSON.stringify(entry)]),
      moves: moves.count > 0 ? [moves.text] : [],
      witnessed: this.#witnessed,
      leaving: this.#leaving,
    };
    const probeKey = this.#keys.at(-1) as string;
    const answer = await this.#link.run(probeKey, async (client) =>
      heartbeatAnswer.parse(await client.heartbeat(...this.#keys, JSON.stringify(beat))),
    );
    if (answer?.refusal) this.#link.refused(probeKey, answer.refusal);
    this.#answered = answer?.written === true;
    if (answer?.written) {
      for (const [part, text] of beat.reports) if (this.#ownReport.get(part) === text) this.#unsentParts.delete(part);
      for (const [key, value] of beat.drains) if (this.#unsentDrains.get(key) === value) this.#unsentDrains.delete(key);
      this.#unsentHistory = this.#unsentHistory.filter((entry) => !history.includes(entry));
      this.#witnessed = [];
      this.#moves.sent(moves.count, answer.past.now, answer.slowest);
      this.#onAnswer(answer, answer.epoch === beat.newEpoch);
    } else {
      // The beat may still run, and its answer may be the only one to say that this instance's report was dropped.
      this.#resendReport();
      // What can only be read may be old, but it is better than nothing.
      if (answer !== undefined && this.#read.epoch === '') this.#take(answer);
      if (answer !== undefined || !this.#link.reaches(probeKey)) this.#loseTouch();
    }
    this.#mendPins();
  }

  #onAnswer(answer: HeartbeatAnswer, beganEpoch: boolean): void {
    const lost = !answer.known && this.#read.epoch !== '';
    if (lost) {
      // Every instance puts back the drains that it knows; the first to notice, the history too.
      for (const key of this.drains) if (!this.#unsentDrains.has(key)) this.#unsentDrains.set(key, true);
      const kept = new Set(answer.history.map((text) => JSON.stringify(parseStored(storedRebalance, text))));
      const missing = beganEpoch ? this.#sharedHistory.filter((entry) => !kept.has(JSON.stringify(entry))) : [];
      this.#unsentHistory = [...missing.reverse(), ...this.#unsentHistory].slice(-MAX_HISTORY);
      this.#witnessed = this.#instances.witness(this.#ownVotes ?? []);
      this.#damage = 'lost';
    }
    if (lost || (!this.#inTouch && this.#damage !== 'start')) this.#instances.regroup();
    this.#inTouch = true;
    this.#take(answer);
    this.#endOrphanDrains();
  }

  #loseTouch(): void {
    this.#inTouch = false;
    this.#orphans.reset();
    if (this.#damage === 'start') this.#damage = 'missed';
    this.#publish(this.#instances.loseTouch());
  }

  #noteDamage(): void {
    // The heartbeat knows only its own node's data.
    if (this.#damage === 'none') this.#damage = this.#config.cluster ? 'lost' : 'missed';
  }

  #mendPins(): void {
    if (!this.up) this.#noteDamage();
    if (!this.up || this.#damage === 'none') return;
    this.#link.markUp();
    for (const pins of this.pools.values()) void pins.resync(this.#damage === 'lost');
    this.#damage = 'none';
  }

  #resendReport(): void {
    for (const part of this.#ownReport.keys()) this.#unsentParts.add(part);
  }

  #take(answer: HeartbeatAnswer): void {
    const { epoch, version, known, wasAbsent, drains, history, moves, past } = answer;
    this.#read = { epoch, version, readAt: past.now };
    if (wasAbsent || !known) this.#resendReport();

    const entries = history.flatMap((text) => parseStored(storedRebalance, text) ?? []).reverse();
    this.#sharedHistory = [...entries, ...(known ? this.#sharedHistory : [])].slice(0, MAX_HISTORY);
    this.#mergeHistory();
    for (const batch of moves.flatMap((text) => parseStored(storedMoves, text) ?? [])) {
      for (const [index, [pool, digest, id]] of batch.moves.entries())
        this.pools.get(pool)?.hear(digest, id, batch.at?.[index]);
    }
    this.#publish([this.#takeDrains(drains), this.#instances.take(answer)].includes(true));
  }

  #takeDrains(stored: readonly string[]): boolean {
    const drains = new Set(stored.slice(0, MAX_DRAINS));
    for (const [key, draining] of this.#unsentDrains) {
      if (draining) drains.add(key);
      else drains.delete(key);
    }
    const changed = drains.size !== this.drains.size || [...drains].some((key) => !this.drains.has(key));
    this.drains = drains;
    return changed;
  }

  #publish(changed: boolean): void {
    ({ others: this.others, publishers: this.publishers, past: this.past } = this.#instances);
    if (changed) this.onChange();
  }

  #endOrphanDrains(): void {
    if (this.#ownVotes === undefined) return;
    const votes = [...this.#ownVotes, ...[...this.others.values()].flatMap((report) => report.votes)];
    for (const key of this.#orphans.review(this.drains, votes)) this.#unsentDrains.set(key, false);
  }

  /** What has not reached Redis yet is shown too, unless another instance has already reported it. */
  #mergeHistory(): void {
    const shared = this.#sharedHistory;
    const isNews = ({ pool, to }: Rebalance, at: number): boolean =>
      at > 0 || shared.find((entry) => entry.pool === pool)?.to !== to;
    this.history = [...this.#unsentHistory.filter(isNews).reverse(), ...shared].slice(0, MAX_HISTORY);
  }
}
