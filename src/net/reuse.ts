/** A close this soon after a connection's first response is no idle timeout. */
const SOON_MS = 1000;
/** One such close may be a restart. */
const STRIKES = 2;

/**
 * Whether an upstream keeps connections open as it implies. Some, such as uWSGI, close after each response without
 * saying so, and a request that cannot be sent twice is lost if it meets the close.
 */
export class Reuse {
  #strikes = 0;
  #triedAt = 0;

  get trusted(): boolean {
    return this.#strikes < STRIKES;
  }

  /** A connection has carried a second response. */
  worked(): void {
    this.#strikes = 0;
  }

  /** The upstream closed a connection `ms` after its only response. */
  closedIdle(ms: number): void {
    if (ms < SOON_MS) this.failed();
  }

  /** The upstream closed a connection on its second request. */
  failed(): void {
    if (this.trusted) this.#triedAt = performance.now();
    this.#strikes++;
  }

  /**
   * While it is not trusted, whether a request may try a connection that has been idle for `age` of its `lifetime`.
   * One that can be sent again risks nothing. Any other needs a connection that has outlasted the usual close.
   */
  mayTry(age: number, lifetime: number, replayable: boolean): boolean {
    const now = performance.now();
    if (now - this.#triedAt < SOON_MS || (!replayable && age < Math.min(SOON_MS, lifetime / 2))) return false;
    this.#triedAt = now;
    return true;
  }
}
