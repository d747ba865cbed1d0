import type { PinConfig } from '../../config/affinity-schema.js';
import type { Logger } from '../../telemetry/log.js';
import type { Rebalance } from '../../telemetry/rebalance.js';
import { codeOf, messageOf } from '../../util/errors.js';
import type { Ledger } from '../ledger.js';
import { drainKey, MemoryState } from '../memory-state.js';
import { OrphanDrains } from '../orphan-drains.js';
import type { Report, Votes } from '../state.js';
import { parseStored } from '../stored.js';
import type { FilePins } from './file-pins.js';
import { claimFolder, isBehind } from './folder.js';
import { type Batch, json, KEYS, type Records, storedDrains, storedHistory } from './format.js';
import { Ledgers } from './ledgers.js';
import { isFull, isLocked } from './level.js';
import { PinLog } from './pin-log.js';
import { ALIVE_MS, PARTS, readRuns } from './runs.js';
import { type Contents, Store } from './store.js';
import { type Source, Writer } from './writer.js';

/** How often pins are written. */
const TICK_MS = 200;

/** The memory state, written to disk behind the requests. Once it is open, nothing here fails when the disk does. */
export class FileState extends MemoryState<FilePins> {
  readonly #writer: Writer;
  readonly #pinLog: PinLog;
  readonly #ledgers: Ledgers;
  readonly #run: number;
  readonly #timer: NodeJS.Timeout;
  /** The drains as they are to be written. Those in force follow. */
  readonly #orders: Set<string>;
  readonly #orphans = new OrphanDrains();
  readonly #announced = new Map<string, string>();
  #votes: Votes[] | undefined;
  #recorded = 0;
  #stampedAt = Number.NEGATIVE_INFINITY;
  #closing: Promise<void> | undefined;

  static async open(path: string, log: Logger): Promise<FileState> {
    let store: Store | undefined;
    try {
      const folder = await claimFolder(path);
      store = new Store(folder);
      const contents = await store.open();
      const behind = await isBehind(folder);
      if (contents.damaged) log.warn({ path }, 'the state file was damaged, and some of it is lost');
      else if (behind) log.warn({ path }, 'the state file lacks what the last run could not write');
      const state = new FileState(folder, store, contents, behind, log);
      await state.sync();
      return state;
    } catch (error) {
      await store?.close();
      throw new Error(`state.file: cannot use ${path}: ${causeOf(error)}`, { cause: error });
    }
  }

  private constructor(folder: string, store: Store, contents: Contents, behind: boolean, log: Logger) {
    super();
    const { records } = contents;
    const { run, past, stoppedAt, changes } = readRuns(contents, behind);
    this.#run = run;
    this.past = past;
    this.#orders = new Set(parseStored(storedDrains, String(records.get(KEYS.drains))));
    this.drains = new Set(this.#orders);
    this.#readHistory(records);
    this.#pinLog = new PinLog(records, stoppedAt);
    const source: Source = {
      fill: (batch) => this.#pinLog.fill(batch),
      startOver: (batch) => this.#pinLog.writeAllAgain(batch),
      stamp: (batch) => this.#stamp(batch),
    };
    this.#writer = new Writer(folder, store, source, log);
    this.#ledgers = new Ledgers(contents, this.#writer);
    for (const [key, value] of changes) this.#writer.put(key, value);
    this.#timer = setInterval(this.#tick.bind(this), TICK_MS).unref();
  }

  override get lasting(): boolean {
    return true;
  }

  /** Whether the disk takes what is written. */
  get fileUp(): boolean {
    return this.#writer.up;
  }

  override keepPins(pools: ReadonlySet<string>): void {
    super.keepPins(pools);
    this.#pinLog.keep(pools);
  }

  override async drain(pool: string, id: string, draining: boolean): Promise<boolean> {
    const key = drainKey(pool, id);
    this.#order(key, draining);
    const written = await this.#writer.flush();
    // Meanwhile another order may have come, or the upstream may have left.
    if (this.#orders.has(key) === draining) await super.drain(pool, id, draining);
    return written;
  }

  override forget(pool: string, id: string): void {
    this.#endDrain(drainKey(pool, id));
  }

  override announce(report: Partial<Report>): void {
    this.#votes = report.votes ?? this.#votes;
    for (const part of PARTS) {
      const text = report[part] && JSON.stringify(report[part]);
      if (text === undefined || text === this.#announced.get(part)) continue;
      this.#announced.set(part, text);
      this.#writer.put(KEYS.report(this.#run, part), Buffer.from(text));
    }
  }

  override sync(): Promise<boolean> {
    return this.#writer.flush();
  }

  override record(rebalance: Rebalance): void {
    super.record(rebalance);
    const number = this.#recorded++;
    this.#writer.put(KEYS.history(number), json({ number, rebalance }));
    this.#writer.nudge();
  }

  override close(): Promise<void> {
    clearInterval(this.#timer);
    this.#stampedAt = Number.NEGATIVE_INFINITY;
    this.#closing ??= this.#writer.close();
    return this.#closing;
  }

  protected override createPins(pool: string, config: PinConfig): FilePins {
    return this.#pinLog.open(pool, config);
  }

  protected override createLedger(pool: string): Ledger {
    return this.#ledgers.open(pool);
  }

  #readHistory(records: Records): void {
    const entries = [...records]
      .flatMap(([key, value]) => (key.startsWith('history/') && parseStored(storedHistory, value.toString())) || [])
      .sort((one, other) => other.number - one.number);
    this.history = entries.map(({ rebalance }) => rebalance);
    this.#recorded = (entries.at(0)?.number ?? -1) + 1;
  }

  #order(key: string, draining: boolean): void {
    if (draining) this.#orders.add(key);
    else this.#orders.delete(key);
    this.#writer.put(KEYS.drains, json([...this.#orders]));
  }

  #endDrain(key: string): void {
    this.drains.delete(key);
    if (!this.#orders.has(key)) return;
    this.#order(key, false);
    this.#writer.nudge();
  }

  #tick(): void {
    const over = this.#votes ? this.#orphans.review(this.drains, this.#votes) : [];
    for (const key of over) this.#endDrain(key);
    if (over.length > 0) this.onChange();
    this.#writer.nudge();
  }

  #stamp(batch: Batch): void {
    const now = performance.now();
    if (batch.size === 0 && now - this.#stampedAt < ALIVE_MS - TICK_MS / 2) return;
    this.#stampedAt = now;
    batch.set(KEYS.alive, json({ run: this.#run, at: Date.now(), stopped: this.#closing !== undefined }));
  }
}

function causeOf(error: unknown): string {
  if (isLocked(error)) return 'another instance is using it; give each its own, or let them share Redis';
  if (isFull(error)) return 'the disk is full';
  if (codeOf(error) === 'EROFS') return 'the file system is read-only';
  return /permission denied/i.test(messageOf(error)) ? 'permission denied' : messageOf(error);
}
