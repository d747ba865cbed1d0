import type { Logger } from '../../telemetry/log.js';
import { Coalescer, within } from '../../util/async.js';
import { messageOf } from '../../util/errors.js';
import { markBehind } from './folder.js';
import type { Batch } from './format.js';
import type { Store } from './store.js';

const WAIT_MS = 1000;
const WAIT_PARTS = 4;
const RETRY_MS = 1000;
const CLOSE_MS = 5000;

/** What is left to write: changes, only work that saves room, or nothing. */
export type Backlog = 'changes' | 'upkeep' | undefined;

/** Records that are made when the disk is ready for them. */
export interface Source {
  /** Adds a bounded part of what it has. */
  fill(batch: Batch): Backlog;
  /** The store has lost what was added, and `batch` has what was about to be. */
  startOver(batch: Batch): void;
  /** Adds what goes with every write, and with no write if that has been too long. */
  stamp(batch: Batch): void;
}

/** Writes one batch at a time, and keeps a failed one until the disk takes it. */
export class Writer {
  /** False from a write that fails or hangs until everything has been written. */
  up = true;
  readonly #folder: string;
  readonly #store: Store;
  readonly #source: Source;
  readonly #log: Logger;
  readonly #writes = new Coalescer(() => this.#write());
  readonly #marks = new Coalescer(() => markBehind(this.#folder, !this.up).catch(() => {}));
  #batch: Batch = new Map();
  #backlog: Backlog;
  /** Those who wait for the next write. */
  #waiting = new Set<(written: boolean) => void>();
  #failedAt: number | undefined;
  #written = false;
  #closed = false;

  constructor(folder: string, store: Store, source: Source, log: Logger) {
    this.#folder = folder;
    this.#store = store;
    this.#source = source;
    this.#log = log;
  }

  /** Only the last value of a key is kept, and none of one that came and went, so a bounded set of keys takes bounded room. */
  put(key: string, value: Buffer | undefined): void {
    if (value === undefined && !this.#store.mayHave(key)) this.#batch.delete(key);
    else this.#batch.set(key, value);
  }

  /** Starts a write, unless one has just failed. */
  nudge(): void {
    if (this.#failedAt === undefined || performance.now() - this.#failedAt >= RETRY_MS) void this.#writes.request();
  }

  /** Says, within a bounded time, whether all that has been put is on the disk. */
  flush(): Promise<boolean> {
    return new Promise((resolve) => {
      const waiting = this.#waiting;
      const settle = (written: boolean): void => {
        clearInterval(timer);
        waiting.delete(settle);
        resolve(written);
      };
      const timer = afterWait(() => settle(false));
      waiting.add(settle);
      void this.#writes.request();
    });
  }

  async close(): Promise<void> {
    const finish = async (): Promise<void> => {
      do await this.#writes.request();
      while (this.#backlog === 'changes' && this.#failedAt === undefined && !this.#closed);
      this.#closed = true;
      await this.#writes.idle;
      await this.#store.close();
    };
    await within(CLOSE_MS, finish());
    this.#closed = true;
  }

  async #write(): Promise<void> {
    const waiting = this.#waiting;
    this.#waiting = new Set();
    const written = !this.#closed && (await this.#attempt());
    for (const settle of waiting) settle(written);
    if (written && this.#backlog) this.nudge();
  }

  async #attempt(): Promise<boolean> {
    const batch = this.#batch;
    this.#batch = new Map();
    this.#store.expect(batch);
    const timer = afterWait(() => this.#fail(`a write has taken more than ${WAIT_MS} ms`));
    try {
      const restored = await this.#store.renewIfRemoved();
      if (restored) this.#source.startOver(batch);
      for (const [key, value] of restored ?? []) if (!batch.has(key)) batch.set(key, value);
      // A batch that failed takes on no more, or it would grow for as long as the disk is full.
      this.#backlog = this.#failedAt === undefined ? this.#source.fill(batch) : 'changes';
      this.#source.stamp(batch);
      if (batch.size > 0) await this.#store.write(batch);
    } catch (error) {
      this.#batch = new Map([...batch, ...this.#batch]);
      this.#failedAt = performance.now();
      await this.#fail(messageOf(error));
      return false;
    } finally {
      clearInterval(timer);
    }
    this.#failedAt = undefined;
    if (this.#backlog !== 'changes') await this.#catchUp();
    return true;
  }

  async #fail(cause: string): Promise<void> {
    if (this.up) this.#log.error({ path: this.#folder, cause }, 'the state file cannot be written');
    this.up = false;
    await this.#marks.request();
  }

  async #catchUp(): Promise<void> {
    // The first write of a run removes the mark that the run before may have left.
    if (this.up && this.#written) return;
    if (!this.up) this.#log.info({ path: this.#folder }, 'the state file is written again');
    this.up = true;
    this.#written = true;
    await this.#marks.request();
  }
}

/** The wait is counted in parts, so that one stall of the event loop is not blamed on the disk. */
function afterWait(act: () => void): NodeJS.Timeout {
  let left = WAIT_PARTS;
  const timer = setInterval(() => {
    if (--left > 0) return;
    clearInterval(timer);
    act();
  }, WAIT_MS / WAIT_PARTS);
  return timer;
}
