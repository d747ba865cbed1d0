import type { Usage } from './memory-gauge.js';

// Shares of the limit.
/** Below this, the connections are not looked at. */
const WATCH = 0.6;
/** From here, the connections may not grow in number. */
export const REFUSE = 0.75;
/** From here, they may not grow in size. */
const SHED = 0.8;
/** Here, they are down to `LEAST`. */
const FULL = 0.95;
/** What connections may always have, and what they may have when other things have used up the room. */
const LEAST = 0.01;
const MODEST = 0.05;
/** How much may be allocated between two looks, and how much garbage is borne near the limit. */
const STEP = 0.005;
const GARBAGE = 0.02;

export interface GuardHost {
  usage(): Usage | undefined;
  /** An estimate of the bytes that the connections hold. */
  load(): number;
  /** Closes connections that hold about this many bytes. Returns how many they held. */
  shed(bytes: number): number;
  /** The size of the heap and its buffers, garbage included. */
  heap(): number;
  collect(): void;
  /** The use has risen to where connections are closed, for whatever reason. */
  onNear?(): void;
}

/**
 * Keeps the process under its memory limit. What is in use says when to stop, but not when to start again: the allocator
 * keeps what connections give back, and uses it for the next ones. So near the limit, connections are held to the load
 * that they had on the way there, and to less as the use rises further.
 */
export class MemoryGuard {
  refusesConnections = false;
  refusesRequests = false;
  usage: Usage | undefined;
  readonly #host: GuardHost;
  readonly #workers: number;
  #near = false;
  /** The highest load that is known to fit. */
  #fitted = 0;
  #untilReview = 0;
  #reviewing = false;
  #collected = { heap: 0, load: 0, restUntil: 0 };

  /** Each of the `workers` has a guard of its own, under the same limit. */
  constructor(host: GuardHost, workers = 1) {
    this.#host = host;
    this.#workers = workers;
  }

  /** Takes note of bytes that may stay in memory. A crowd can fill it faster than any timer would see. */
  spend(bytes: number): void {
    this.#untilReview -= bytes;
    if (this.#untilReview > 0 || this.#reviewing) return;
    this.#reviewing = true;
    // The caller may be in the middle of a connection that is about to be closed.
    process.nextTick(() => this.review());
  }

  review(): void {
    this.#reviewing = this.refusesConnections = this.refusesRequests = false;
    let share = this.#measure();
    this.#near &&= share >= REFUSE;
    if (share < WATCH) return;
    const { limit } = this.usage as Usage;
    let load = this.#host.load();
    if (share >= REFUSE && this.#collect(share, load, limit)) share = this.#measure();

    if (share >= SHED && !this.#near) this.#host.onNear?.();
    this.#near ||= share >= SHED;
    if (share < SHED) this.#fitted = Math.max(this.#fitted, load);
    const fade = Math.min(1, (FULL - share) / (FULL - SHED));
    const own = limit / this.#workers;
    const allowed = Math.max(LEAST * own, fade * Math.max(this.#fitted, MODEST * own));
    // A little more than is needed goes, so that the next request finds room.
    if (load > allowed) load -= this.#host.shed(load - 0.95 * allowed);
    this.refusesRequests = load > allowed;
    this.refusesConnections = share >= REFUSE && load > 0.9 * allowed;
  }

  #measure(): number {
    const usage = this.#host.usage();
    this.usage = usage;
    this.#untilReview = usage ? STEP * usage.limit : Number.POSITIVE_INFINITY;
    return usage ? usage.used / usage.limit : 0;
  }

  /** V8 lets tens of megabytes of garbage lie, and an idle process keeps them. */
  #collect(share: number, load: number, limit: number): boolean {
    const [last, heap, began] = [this.#collected, this.#host.heap(), performance.now()];
    last.heap = Math.min(last.heap, heap);
    const worthwhile =
      heap - last.heap > GARBAGE * limit || (last.load - load > GARBAGE * limit && load < last.load / 2);
    last.load = Math.max(last.load, load);
    if (!worthwhile || (began < last.restUntil && share < SHED)) return false;
    this.#host.collect();
    // While there is room, collecting takes at most a fifth of the time.
    const now = performance.now();
    this.#collected = { heap: this.#host.heap(), load, restUntil: now + 4 * (now - began) };
    return true;
  }
}
