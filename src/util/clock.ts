export const TICK_MS = 100;
export const NEVER = Number.POSITIVE_INFINITY;

export interface Timed {
  /** Called on every tick, to compare its deadlines with `now`. */
  tick(now: number, elapsed: number): void;
}

/**
 * One coarse timer for every connection's deadlines, in place of a timer for each request. Its time runs only while
 * the process does: after a stall, clients and upstreams whose bytes lie unread are not blamed for it.
 */
class Clock {
  #now = 0;
  readonly #watched = new Set<Timed>();
  #timer: NodeJS.Timeout | undefined;

  get watching(): number {
    return this.#watched.size;
  }

  get now(): number {
    return this.#now;
  }

  /** A deadline that passes no sooner than `ms` from now, and at most two ticks later. */
  after(ms: number): number {
    return this.#now + ms + TICK_MS;
  }

  watch(timed: Timed): void {
    this.#watched.add(timed);
    if (this.#timer !== undefined) return;
    let last = performance.now();
    this.#timer = setInterval(() => {
      const now = performance.now();
      this.#tick(Math.min(now - last, 3 * TICK_MS));
      last = now;
    }, TICK_MS).unref();
  }

  forget(timed: Timed): void {
    this.#watched.delete(timed);
  }

  #tick(elapsed: number): void {
    this.#now += elapsed;
    for (const timed of this.#watched) timed.tick(this.#now, elapsed);
    if (this.#watched.size > 0) return;
    clearInterval(this.#timer);
    this.#timer = undefined;
  }
}

export const clock = new Clock();
