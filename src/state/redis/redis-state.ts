import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import type { PinConfig } from '../../config/affinity-schema.js';
import type { RedisConfig } from '../../config/redis-schema.js';
import type { Logger } from '../../telemetry/log.js';
import type { Rebalance } from '../../telemetry/rebalance.js';
import { Coalescer, within } from '../../util/async.js';
import { backendTtl, CachedPins, type PinRequest } from '../cached-pins.js';
import { drainKey, MAX_HISTORY, MemoryState } from '../memory-state.js';
import type { Report } from '../state.js';
import { parseStored, REPORT_PARTS, storedRebalance, upstreamId } from '../stored.js';
import { encodeDigest, fleetKeys, HEARTBEAT_MS, pinKey, storedMoves } from './format.js';
import { type Client, RedisLink } from './link.js';
import { type Beat, type HeartbeatAnswer, heartbeatAnswer } from './scripts.js';

const START_WAIT_MS = 1000;
/** Moves beyond these in one beat reach the other instances when they next refresh the pin. */
const MAX_MOVES = 2000;
const MAX_DRAINS = 100_000;
/** After an outage or a loss of data, how long the others get to report again before they count as gone. */
const REGROUP_MS = 2500;

/** The memory state, kept in step with other instances' through Redis. Nothing here fails when Redis does. */
export class RedisState extends MemoryState<CachedPins> {
  readonly #prefix: string;
  readonly #link: RedisLink;
  readonly #beats = new Coalescer(() => this.#beat());
  readonly #timer: NodeJS.Timeout;
  #epoch = '';
  #version = 0;
  #leaving = false;
  #regroupedAt = 0;
  /** Those whose votes were in force when Redis lost them. They stand meanwhile, or a flush would split the ring. */
  #bridged = new Set<string>();
  readonly #reports = new Map<string, Report>();
  readonly #ownReport = new Map<string, string>();
  /** What Redis has yet to be told. */
  readonly #unsentParts = new Set<string>();
  readonly #unsentDrains = new Map<string, boolean>();
  #unsentHistory: Rebalance[] = [];
  #unsentMoves: [string, string, string][] = [];
  #sharedHistory: Rebalance[] = [];
  /** Drains of upstreams that have left this instance. */
  readonly #orphans = new Map<string, [pool: string, id: string]>();
  /** In a Cluster the heartbeat reaches one node, so the key of a failed pin is tried too before Redis counts as up. */
  #failedKey: string | undefined;
  readonly #unanswered = new Set<string>();

  constructor(config: RedisConfig, log: Logger) {
    super();
    this.#prefix = config.prefix;
    this.#link = new RedisLink(config, log);
    const beat = (): Promise<void> =>
      this.#beats.request().catch((error) => log.error({ err: error }, 'a heartbeat failed'));
    this.#timer = setInterval(beat, HEARTBEAT_MS);
    this.ready = within(
      START_WAIT_MS,
      once(this.#link.client, 'ready').then(beat, () => {}),
    );
  }

  override get up(): boolean {
    return this.#link.up;
  }

  override get lasting(): boolean {
    return true;
  }

  override async drain(pool: string, id: string, draining: boolean): Promise<boolean> {
    const key = drainKey(pool, id);
    this.#unsentDrains.set(key, draining);
    this.#orphans.delete(key);
    await super.drain(pool, id, draining);
    if (this.up) await this.#beats.request();
    return !this.#unsentDrains.has(key);
  }

  override forget(pool: string, id: string): void {
    if (this.isDrained(pool, id)) this.#orphans.set(drainKey(pool, id), [pool, id]);
  }

  override announce(report: Partial<Report>): void {
    for (const [part, value] of Object.entries(report)) {
      const text = JSON.stringify(value);
      if (text !== this.#ownReport.get(part)) this.#unsentParts.add(part);
      this.#ownReport.set(part, text);
    }
  }

  override record(rebalance: Rebalance): void {
    this.#unsentHistory = [...this.#unsentHistory, rebalance].slice(-MAX_HISTORY);
    this.#mergeHistory();
  }

  override async close(): Promise<void> {
    clearInterval(this.#timer);
    this.#leaving = true;
    if (this.up) await within(START_WAIT_MS, this.#beats.request());
    this.#link.close();
  }

  protected override createPins(pool: string, config: PinConfig): CachedPins {
    const link = this.#link;
    const pins: CachedPins = new CachedPins(config, {
      get available(): boolean {
        return link.up;
      },
      send: (requests) =>
        link.run(requests.length, (client) =>
          Promise.all(requests.map((one) => this.#pin(client, pool, one, backendTtl(pins.ttl)))),
        ),
    });
    return pins;
  }

  async #pin(client: Client, pool: string, [digest, id, over]: PinRequest, ttl: number): Promise<string> {
    const key = pinKey(this.#prefix, pool, digest);
    this.#unanswered.add(key);
    const from = over === true ? '*' : over === undefined ? '' : `=${over}`;
    try {
      const [holder, taken] = await client.pin(key, id, ttl, from);
      if (taken === 1 && this.#unsentMoves.length < MAX_MOVES) this.#unsentMoves.push([pool, encodeDigest(digest), id]);
      return upstreamId.safeParse(holder).data ?? id;
    } catch (error) {
      this.#failedKey = key;
      throw error;
    } finally {
      this.#unanswered.delete(key);
    }
  }

  async #beat(): Promise<void> {
    const link = this.#link;
    const [history, moves] = [this.#unsentHistory, this.#unsentMoves];
    const beat: Beat = {
      id: this.id,
      epoch: this.#epoch,
      version: this.#version,
      newEpoch: randomUUID(),
      reports: [...this.#unsentParts].map((part) => [part, this.#ownReport.get(part) as string]),
      drains: [...this.#unsentDrains],
      history: history.map((entry) => [entry.pool, entry.to, JSON.stringify(entry)]),
      moves: moves.length > 0 ? [JSON.stringify({ by: this.id, moves })] : [],
      leaving: this.#leaving,
    };
    this.#unsentMoves = [];
    const keys = fleetKeys(this.#prefix);
    const wasUp = link.up;
    const suspect = wasUp ? undefined : (this.#unanswered.values().next().value ?? this.#failedKey);
    const answer = await link.run(1, async (client) => {
      if (suspect !== undefined) await client.exists(suspect);
      return heartbeatAnswer.parse(await client.heartbeat(...keys, JSON.stringify(beat)));
    });
    if (answer === undefined) {
      // The beat may still run, and its answer may be the only one to say that this instance's report was dropped.
      this.#resendReport();
      this.#unsentMoves = [...moves, ...this.#unsentMoves].slice(-MAX_MOVES);
      if (!link.up && this.others.size > 0) this.#setOthers([], true);
      return;
    }

    for (const [part, text] of beat.reports) if (this.#ownReport.get(part) === text) this.#unsentParts.delete(part);
    for (const [key, value] of beat.drains) if (this.#unsentDrains.get(key) === value) this.#unsentDrains.delete(key);
    this.#unsentHistory = this.#unsentHistory.filter((entry) => !history.includes(entry));
    const lost = !answer.known && this.#epoch !== '';
    // A beat that was already on its way when pins began to fail says nothing about them.
    if (!wasUp) {
      link.markUp();
      this.#failedKey = undefined;
    }
    if (lost) this.#restore(answer.epoch === beat.newEpoch);
    if (lost || !wasUp) {
      this.#bridged = new Set(this.others.keys());
      this.#regroupedAt = performance.now() + REGROUP_MS;
      for (const pins of this.pools.values()) void pins.resync(lost);
    }
    this.#take(answer);
  }

  #resendReport(): void {
    for (const part of this.#ownReport.keys()) this.#unsentParts.add(part);
  }

  /** Redis has lost its data. Every instance puts back the drains that it knows; the first to notice, the history too. */
  #restore(first: boolean): void {
    for (const key of this.drains) if (!this.#unsentDrains.has(key)) this.#unsentDrains.set(key, true);
    if (first) this.#unsentHistory = [...this.#sharedHistory.toReversed(), ...this.#unsentHistory].slice(-MAX_HISTORY);
  }

  #take({ epoch, version, known, wasAbsent, alive, reports, drains, history, moves }: HeartbeatAnswer): void {
    this.#epoch = epoch;
    this.#version = version;
    if (wasAbsent || !known) this.#resendReport();

    const entries = history.flatMap((text) => parseStored(storedRebalance, text) ?? []).reverse();
    this.#sharedHistory = [...entries, ...(known ? this.#sharedHistory : [])].slice(0, MAX_HISTORY);
    this.#mergeHistory();
    for (const batch of moves.flatMap((text) => parseStored(storedMoves, text) ?? [])) {
      for (const [pool, digest, id] of batch.moves) this.pools.get(pool)?.moved(digest, id);
    }

    let changed = this.#takeDrains(drains);
    for (const [name, text] of reports) {
      const [id, part] = name.split(' ');
      if (id === this.id || (part !== 'votes' && part !== 'state')) continue;
      const value = parseStored<unknown[]>(REPORT_PARTS[part], text) ?? [];
      this.#reports.set(id, { votes: [], state: [], ...this.#reports.get(id), [part]: value });
      changed ||= part === 'votes';
    }
    const live = new Set(alive.filter((id) => /^[\w.-]{1,300}$/.test(id)));
    const regrouping = performance.now() < this.#regroupedAt;
    for (const id of this.#reports.keys()) {
      if (!live.has(id) && !(regrouping && this.#bridged.has(id))) this.#reports.delete(id);
    }
    this.#setOthers([...this.#reports], changed);
    if (!regrouping) this.#dropOrphans();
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

  #setOthers(others: [string, Report][], changed: boolean): void {
    const before = this.others.size;
    this.others = new Map(others);
    if (changed || before !== others.length) this.onChange();
  }

  #dropOrphans(): void {
    for (const [key, [pool, id]] of this.#orphans) {
      const votes = [...this.others.values()].flatMap((report) => report.votes).filter((one) => one.pool === pool);
      if (votes.some(({ up, down, unchecked }) => [up, down, unchecked].some((ids) => ids.includes(id)))) continue;
      this.#orphans.delete(key);
      this.#unsentDrains.set(key, false);
    }
  }

  /** What has not reached Redis yet is shown too, unless another instance has already reported it. */
  #mergeHistory(): void {
    const shared = this.#sharedHistory;
    const isNews = ({ pool, to }: Rebalance, at: number): boolean =>
      at > 0 || shared.find((entry) => entry.pool === pool)?.to !== to;
    this.history = [...this.#unsentHistory.filter(isNews).reverse(), ...shared].slice(0, MAX_HISTORY);
  }
}
