import type { FlappingConfig } from '../config/pool-schema.js';

/** Works out how long an upstream that keeps failing must stay out. A first failure costs it nothing. */
export class FlapDamper {
  /** Failures that each came soon after a recovery. */
  #relapses = 0;
  #downAt = 0;
  #recoveredAt = Number.NEGATIVE_INFINITY;

  constructor(readonly clock: () => number = () => performance.now()) {}

  /** The upstream has recovered, or gone down. */
  note(up: boolean, config: FlappingConfig | undefined): void {
    const now = this.clock();
    if (up) {
      this.#recoveredAt = now;
      return;
    }
    this.#downAt = now;
    this.#relapses = config && now - this.#recoveredAt < config.max ? this.#relapses + 1 : 0;
  }

  /** Milliseconds until it may come back. */
  remaining({ hold, max }: FlappingConfig): number {
    if (this.#relapses === 0) return 0;
    return Math.max(0, this.#downAt + Math.min(max, hold * 2 ** (this.#relapses - 1)) - this.clock());
  }
}
