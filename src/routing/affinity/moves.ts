/** A browser's other requests may already be on their way with the cookie that it had. */
const ECHO_MS = 2000;
const MOST_KEPT = 10_000;

/** The moves of the last moments, so that the several requests of one session count as one. */
export class RecentMoves {
  readonly #times = new Map<string, number>();

  isNew(move: string): boolean {
    const now = performance.now();
    for (const [old, time] of this.#times) {
      if (now - time < ECHO_MS && this.#times.size < MOST_KEPT) break;
      this.#times.delete(old);
    }
    if (this.#times.has(move)) return false;
    this.#times.set(move, now);
    return true;
  }
}
