import { setImmediate, setTimeout as sleep } from 'node:timers/promises';
import type { PinConfig } from '../config/affinity-schema.js';
import { MemoryPins } from './memory-pins.js';
import type { Digest } from './state.js';

/**
 * Asks that a key be pinned to `id`. `over` says whom it may be taken from: that id, or with `true`, anyone.
 * An empty id only asks for the holder, and is the answer if there is none.
 */
export type PinRequest = readonly [digest: Digest, id: string, over?: string | true];

/** Where the pins of record are: Redis for an instance, and the primary for a worker. */
interface PinBackend {
  /** False when it is not worth waiting for. */
  readonly available: boolean;
  /** Gives each pin's holder and restarts its idle time, or gives undefined if that failed. It never rejects. */
  send(requests: readonly PinRequest[]): Promise<readonly string[] | undefined>;
}

const BATCH = 500;
const BATCH_MS = 100;
const MOST_TRIES = 10;
const MAX_WAITING = 100_000;
/** After the backend has lost its pins, those that it once confirmed get this head start over anyone's guesses. */
const HEAD_START_MS = 2000;

/** How long a backend must keep a pin, given that its use is reported every quarter of `ttl`, in batches. */
export function backendTtl(ttl: number): number {
  return Math.ceil(ttl * 1.25) + 5 * BATCH_MS;
}

/** A cache of pins that are kept elsewhere. Only a key that it has never seen waits, and only while that is worthwhile. */
export class CachedPins extends MemoryPins {
  readonly #backend: PinBackend;
  readonly #claims = new Map<Digest, Promise<string>>();
  readonly #refreshes = new Set<Digest>();
  /** Moves that the backend has not heard of, each with whom the pin was taken from. */
  readonly #unsentMoves = new Map<Digest, string | true>();
  #timer: NodeJS.Timeout | undefined;
  #resyncs = 0;
  #owesAll = false;
  #resyncedAt = Number.NEGATIVE_INFINITY;

  constructor(config: PinConfig, backend: PinBackend) {
    super(config);
    this.#backend = backend;
  }

  get ttl(): number {
    return this.table.ttl;
  }

  override peek(digest: Digest): string | undefined {
    const { table } = this;
    const entry = table.find(digest);
    if (entry === 0) return undefined;
    table.use(entry);
    // What was cached before an outage may have moved during it.
    if (table.sinceShared(entry) > Math.min(table.ttl / 4, performance.now() - this.#resyncedAt + BATCH_MS))
      this.#refreshSoon(digest);
    return table.holder(entry);
  }

  override async find(digest: Digest): Promise<string | undefined> {
    const known = this.peek(digest);
    if (known !== undefined || !this.#backend.available) return known;
    return (await this.#backend.send([[digest, '']]))?.[0] || undefined;
  }

  override claim(digest: Digest, id: string, dead?: string): string | Promise<string> {
    const holder = this.peek(digest);
    if (holder !== undefined && holder !== dead) return holder;
    if (!this.#backend.available) return this.#guess([digest, id, dead]);
    let claim = this.#claims.get(digest);
    if (claim === undefined) {
      claim = this.#ask([digest, id, dead]).finally(() => this.#claims.delete(digest));
      this.#claims.set(digest, claim);
    }
    return claim;
  }

  override put(digest: Digest, id: string): Promise<void> | undefined {
    if (this.#backend.available) return this.#ask([digest, id, true]).then(() => {});
    this.#guess([digest, id, true]);
    return undefined;
  }

  /** The backend says that the pin has changed hands. */
  moved(digest: Digest, id: string): void {
    const entry = this.table.find(digest);
    if (entry === 0 || this.table.holder(entry) === id) return;
    this.table.rename(entry, id);
    this.onMove?.(digest, id);
  }

  /** Tells a backend that is back what it missed or, if it has `lost` its data, everything. */
  async resync(lost: boolean): Promise<void> {
    const turn = ++this.#resyncs;
    this.#resyncedAt = performance.now();
    this.#owesAll ||= lost;
    const sendAll = async (confirmed: boolean): Promise<boolean> => {
      for (const digests of this.table.batches(BATCH, confirmed)) {
        // One timeout is not an outage, so no later resync would make up for it.
        for (let tries = 1; turn === this.#resyncs && !(await this.#refresh(digests)); tries++) {
          if (tries === MOST_TRIES || !this.#backend.available) return false;
          await sleep(tries * BATCH_MS, undefined, { ref: false });
        }
        if (turn !== this.#resyncs) return false;
      }
      return true;
    };
    if (this.#owesAll) {
      if (!(await sendAll(true))) return;
      this.#owesAll = false;
      await sleep(HEAD_START_MS, undefined, { ref: false });
    }
    await sendAll(false);
  }

  async #ask(request: PinRequest): Promise<string> {
    const holder = (await this.#backend.send([request]))?.[0];
    if (holder === undefined) return this.#guess(request);
    this.#unsentMoves.delete(request[0]);
    this.table.markShared(this.set(request[0], holder), true);
    return holder;
  }

  #guess([digest, id, over]: PinRequest): string {
    const known = this.table.find(digest);
    if (known !== 0 && over !== true && this.table.holder(known) !== over) return this.table.holder(known);
    if (over !== undefined && this.#unsentMoves.size < MAX_WAITING) this.#unsentMoves.set(digest, over);
    this.table.markShared(this.set(digest, id), false);
    return id;
  }

  #refreshSoon(digest: Digest): void {
    if (!this.#backend.available || this.#refreshes.size >= MAX_WAITING) return;
    this.#refreshes.add(digest);
    this.#timer ??= setTimeout(async () => {
      while (this.#refreshes.size > 0) {
        const digests = [...this.#refreshes];
        for (let at = 0; at < digests.length; at += BATCH) await this.#refresh(digests.slice(at, at + BATCH));
        for (const sent of digests) this.#refreshes.delete(sent);
        if (this.#refreshes.size > 0) await sleep(BATCH_MS, undefined, { ref: false });
      }
      this.#timer = undefined;
    }, BATCH_MS).unref();
  }

  /** Returns whether the backend took them. */
  async #refresh(digests: readonly Digest[]): Promise<boolean> {
    if (!this.#backend.available) return false;
    const requests = digests.flatMap((digest): PinRequest[] => {
      const entry = this.table.find(digest);
      return entry === 0 ? [] : [[digest, this.table.holder(entry), this.#unsentMoves.get(digest)]];
    });
    const holders = requests.length > 0 ? await this.#backend.send(requests) : await setImmediate([]);
    for (const [at, holder] of holders?.entries() ?? []) {
      const [digest, sent] = requests[at];
      const entry = this.table.find(digest);
      // The answer is out of date if the pin moved while it was on its way.
      if (entry === 0 || this.table.holder(entry) !== sent) continue;
      this.#unsentMoves.delete(digest);
      this.table.markShared(entry, true);
      this.moved(digest, holder);
    }
    return holders !== undefined;
  }
}
