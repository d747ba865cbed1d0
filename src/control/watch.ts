import { placeOf } from '../net/contact.js';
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

  /** The first check comes at once if it is `urgent`, and else after a pause. */
  start(health: Health, urgent: boolean): void {
    if (this.#closed || this.#turns.has(health)) return;
    const turn: Turn = {};
    this.#schedule(health, turn, this.#turns.size + (urgent ? 0 : PAUSE_MS));
    this.#turns.set(health, turn);
  }

  stop(health: Health): void {
    const turn = this.#turns.get(health);
    this.#turns.delete(health);
    clearTimeout(turn?.timer);
    turn?.probe?.abandon?.();
  }

  close(): void {
    this.#closed = true;
    for (const health of this.#turns.keys()) this.stop(health);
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
