import { steadyNow } from '../routing/slow-start.js';

/** Which upstreams of a pool are in their slow start, and since when. */
export class Warming {
  duration = 0;
  /** Every healthy id, with the start of its ramp or, once all are warm, undefined. */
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
    let lastEnd = 0;
    this.#healthy = new Map();
    for (const id of healthy) {
      const start = known.has(id) || !anyStay ? known.get(id) : now;
      this.#healthy.set(id, start);
      if (start !== undefined) lastEnd = Math.max(lastEnd, start + this.duration);
    }
    this.stop();
    // A finished ramp is remembered while others run, since where their keys wait depends on when it began.
    if (lastEnd > now) this.#timer = setTimeout(this.#onWarm, lastEnd - now + 1).unref();
    else for (const id of healthy) this.#healthy.set(id, undefined);
  }

  stop(): void {
    clearTimeout(this.#timer);
  }
}
