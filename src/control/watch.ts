import { placeOf } from '../routing/contact.js';
import type { Health } from './health.js';
import { type Probe, probe } from './probe.js';

/** The pause between two checks of an upstream. With more than this many it grows, for at most 1,000 checks a second. */
const PAUSE_MS = 500;

interface Turn {
  timer?: NodeJS.Timeout;
  probe?: Probe;
}

/** Frequent connect checks, whatever `health` says, so that no address changes hands unseen. */
export class Watch {
  timeout = 0;
  readonly #turns = new Map<Health, Turn>();
  #closed = false;

  set(health: Health, watched: boolean): void {
    const known = this.#turns.get(health);
    if (watched && !known && !this.#closed) {
      const turn: Turn = {};
      this.#schedule(health, turn, this.#turns.size);
      this.#turns.set(health, turn);
    } else if (!watched && known) {
      this.#turns.delete(health);
      clearTimeout(known.timer);
      known.probe?.abandon?.();
    }
  }

  close(): void {
    this.#closed = true;
    for (const health of this.#turns.keys()) this.set(health, false);
  }

  #schedule(health: Health, turn: Turn, delay: number): void {
    turn.timer = setTimeout(() => {
      const { address } = health;
      turn.probe = probe(
        address,
        { timeout: this.timeout },
        () => this.#schedule(health, turn, Math.max(PAUSE_MS, this.#turns.size)),
        (contact, cause) => health.note(placeOf(address), contact, cause),
      );
    }, delay);
  }
}
