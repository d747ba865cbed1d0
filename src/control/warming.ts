import { steadyNow } from '../routing/slow-start.js';

/** Which upstreams of a pool are in their slow start, and since when. */
export class Warming {
  duration = 0;
  /** Every healthy id, with the start of its ramp or, once it is warm, undefined. */
  #healthy = new Map<string, number | undefined>();
  #timer: NodeJS.Timeout | undefined;
  readonly #onWarm: () => void;

  constructor(onWarm: () => void) {
    this.#onWarm = onWarm;
  }

  since(id: string): number | undefined {
    return this.#healthy.get(id);
  }

  /** Starts a ramp for each id that was not healthy before, unless there is nobody to take keys over from. */
  update(healthy: readonly string[]): void {
    const [known, now] = [this.#healthy, steadyNow()];
    const anyStay = healthy.some((id) => known.has(id));
    let firstEnd = Number.POSITIVE_INFINITY;
    this.#healthy = new Map();
    for (const id of healthy) {
      const start = known.has(id) || !anyStay ? known.get(id) : now;
      const warming = start !== undefined && start + this.duration > now;
      this.#healthy.set(id, warming ? start : undefined);
      if (warming) firstEnd = Math.min(firstEnd, start + this.duration);
    }
    this.stop();
    if (Number.isFinite(firstEnd)) this.#timer = setTimeout(this.#onWarm, firstEnd - now + 1).unref();
  }

  stop(): void {
    clearTimeout(this.#timer);
  }
}
