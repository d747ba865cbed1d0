import { drainKey } from './memory-state.js';
import type { Votes } from './state.js';

/** Long enough for an instance to restart. */
const ABSENCE_MS = 5000;

/** Finds the drains whose upstream no running instance has had for a while. */
export class OrphanDrains {
  #absentSince = new Map<string, number>();

  /** Call it regularly, with the votes of every running instance. Returns the drains that are over. */
  review(drains: ReadonlySet<string>, votes: readonly Votes[]): string[] {
    const absent = new Set(drains);
    for (const { pool, up, down, unchecked } of drains.size > 0 ? votes : [])
      for (const ids of [up, down, unchecked]) for (const id of ids) absent.delete(drainKey(pool, id));
    const now = performance.now();
    this.#absentSince = new Map([...absent].map((key) => [key, this.#absentSince.get(key) ?? now]));
    return [...this.#absentSince].flatMap(([key, since]) => (now - since >= ABSENCE_MS ? key : []));
  }

  /** Call it when it cannot be known who has what. */
  reset(): void {
    this.#absentSince.clear();
  }
}
