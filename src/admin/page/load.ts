import type { Pool } from './types.js';

const READINGS = 10;

/** Requests a second for each upstream, from how its counter grew over the last few readings. */
export class LoadMeter {
  #ring = '';
  #readings: { time: number; counts: Map<string, number> }[] = [];

  /** Empty until there are two readings. */
  read({ name, fingerprint, upstreams }: Pool): Map<string, number> {
    const ring = `${name} ${fingerprint}`;
    const last = this.#readings.at(-1);
    const restarted = upstreams.some(({ id, requests }) => requests < (last?.counts.get(id) ?? 0));
    // Load from before a rebalance says nothing about the shares after it.
    if (ring !== this.#ring || restarted) this.#readings = [];
    this.#ring = ring;
    const [first] = this.#readings;
    const time = performance.now();
    const counts = new Map(upstreams.map(({ id, requests }) => [id, requests]));
    this.#readings = [...this.#readings, { time, counts }].slice(-READINGS);
    if (!first) return new Map();
    const seconds = Math.max(time - first.time, 1) / 1000;
    return new Map([...counts].map(([id, count]) => [id, (count - (first.counts.get(id) ?? count)) / seconds]));
  }
}
