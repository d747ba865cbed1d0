import { setImmediate, setTimeout as sleep } from 'node:timers/promises';
import type { PinConfig } from '../config/affinity-schema.js';
import { MemoryPins } from './memory-pins.js';
import type { Digest } from './state.js';

/**
 * Asks that a key be pinned to `id`. `over` says whom it may be taken from: that id, or with `true`, anyone. With a
 * `movedAt`, it is taken from any holder that is older. An empty id only asks, and with `true`, asks past any cache.
 */
export type PinRequest = readonly [digest: Digest, id: string, over?: string | true, movedAt?: number];

/** `found`: the backend keeps its holder, which is empty if there is none. `refused`: it could not store the change. */
export type PinAnswer = readonly [outcome: 'found' | 'stored' | 'refused', holder: string, movedAt: number];

/** Where the pins of record are: Redis for an instance, and the primary for a worker. */
export interface PinBackend {
  /** False when it is not worth waiting for. */
  readonly available: boolean;
  /** True when this process may have missed the backend's news. */
  readonly stale?: boolean;
  /** Answers each request and restarts the pin's idle time. An answer is missing if that failed. It never rejects. */
  send(requests: readonly PinRequest[]): Promise<readonly (PinAnswer | undefined)[]>;
  /** Resolves, within a bounded time, when the other caches have heard of the moves so far. */
  spread?(): Promise<void>;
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
  /** Whether it has pins that the backend lacks, and is not sending them. */
  owes = false;
  readonly #backend: PinBackend;
  readonly #offers = new Map<Digest, Promise<unknown>>();
  readonly #refreshes = new Set<Digest>();
  /** Moves that the backend has not heard of, each with whom the pin was taken from. */
  readonly #unsentMoves = new Map<Digest, string | true>();
  #timer: NodeJS.Timeout | undefined;
  #resyncs = 0;
  #owesAll = false;
  #guessesFrom = 0;
  #resyncedAt = Number.NEGATIVE_INFINITY;

  constructor(config: PinConfig, backend: PinBackend) {
    super(config);
    this.#backend = backend;
  }

  get ttl(): number {
    return this.table.ttl;
  }

  override get stale(): boolean {
    return this.#backend.stale === true && this.#backend.available;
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
    return (await this.#backend.send([[digest, '']]))[0]?.[1] || undefined;
  }

  override async confirm(digest: Digest): Promise<string | undefined> {
    const known = this.peek(digest);
    const [answer] = this.#backend.available ? await this.#backend.send([[digest, '', true]]) : [];
    const entry = this.table.find(digest);
    if (entry === 0 || !answer?.[1]) return answer?.[1] || this.peek(digest);
    const current = this.table.holder(entry) === known && !this.#unsentMoves.has(digest);
    if (current && answer[2] >= this.table.movedAt(entry)) this.#adopt(digest, entry, answer);
    return this.table.holder(entry);
  }

  override offer(digest: Digest, id: string, dead?: string): string | undefined | Promise<string | undefined> {
    const holder = this.peek(digest);
    if (holder !== undefined && holder !== dead) return this.stale ? this.confirm(digest) : holder;
    if (!this.#backend.available) return this.#guess([digest, id, dead]);
    const earlier = this.#offers.get(digest);
    if (earlier !== undefined) return earlier.then(() => this.peek(digest));
    const offer = this.#ask([digest, id, dead]).finally(() => this.#offers.delete(digest));
    this.#offers.set(digest, offer);
    return offer;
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
    const [turn, { table }] = [++this.#resyncs, this];
    this.#resyncedAt = performance.now();
    this.#owesAll ||= lost;
    this.owes = false;
    const sendAll = async (wanted: (entry: number) => boolean): Promise<boolean> => {
      for (const digests of table.batches(BATCH, wanted)) {
        // One timeout is not an outage, so no later resync would make up for it.
        for (let tries = 1; turn === this.#resyncs && !(await this.#refresh(digests)); tries++) {
          if (tries === MOST_TRIES || !this.#backend.available) {
            this.owes = true;
            return false;
          }
          await sleep(tries * BATCH_MS, undefined, { ref: false });
        }
        if (turn !== this.#resyncs) return false;
      }
      return true;
    };
    // A backend that has gone back in time sends these to a former holder, so they go first.
    if (!(await sendAll((entry) => table.movedAt(entry) > 0))) return;
    if (this.#owesAll) {
      if (!(await sendAll((entry) => table.movedAt(entry) === 0 && this.#isConfirmed(entry)))) return;
      this.#owesAll = false;
      this.#guessesFrom = performance.now() + HEAD_START_MS;
    }
    await sleep(Math.max(0, this.#guessesFrom - performance.now()), undefined, { ref: false });
    await sendAll((entry) => !this.#isConfirmed(entry));
  }

  #isConfirmed(entry: number): boolean {
    return this.table.sinceShared(entry) !== Number.POSITIVE_INFINITY;
  }

  async #ask(request: PinRequest): Promise<string | undefined> {
    const [answer] = await this.#backend.send([request]);
    if (answer === undefined || answer[0] === 'refused') return this.#guess(request);
    const [digest] = request;
    this.#adopt(digest, this.set(digest, answer[1]), answer);
    // Or the session's next request could reach an instance that sends it back.
    if (answer[0] === 'stored' && answer[2] > 0) await this.#backend.spread?.();
    return answer[0] === 'found' ? answer[1] : undefined;
  }

  #adopt(digest: Digest, entry: number, [, holder, movedAt]: PinAnswer): void {
    this.#unsentMoves.delete(digest);
    this.table.markShared(entry, true);
    this.table.markMoved(entry, movedAt);
    this.moved(digest, holder);
  }

  #guess([digest, id, over]: PinRequest): string | undefined {
    const { table } = this;
    const known = table.find(digest);
    if (known !== 0 && over !== true && table.holder(known) !== over) return table.holder(known);
    if (over !== undefined && this.#unsentMoves.size < MAX_WAITING) this.#unsentMoves.set(digest, over);
    // To move a guess is only another guess, and must not outrank the pin that the backend may have.
    const certain = over === true || (known !== 0 && (this.#isConfirmed(known) || table.movedAt(known) > 0));
    const movedAt = certain ? Math.max(Date.now(), table.movedAt(known) + 1) : 0;
    const entry = this.set(digest, id);
    table.markShared(entry, false);
    table.markMoved(entry, movedAt);
    this.owes = true;
    return undefined;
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
      if (entry === 0) return [];
      return [[digest, this.table.holder(entry), this.#unsentMoves.get(digest), this.table.movedAt(entry)]];
    });
    const answers = requests.length > 0 ? await this.#backend.send(requests) : await setImmediate([]);
    let taken = true;
    for (const [at, [digest, sent]] of requests.entries()) {
      const [answer, entry] = [answers[at], this.table.find(digest)];
      if (answer === undefined || answer[0] === 'refused') taken = false;
      // The answer is out of date if the pin moved while it was on its way.
      else if (entry !== 0 && this.table.holder(entry) === sent) this.#adopt(digest, entry, answer);
    }
    return taken;
  }
}
