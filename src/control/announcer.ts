import type { PoolReport, State, Votes } from '../state/state.js';
import { within } from '../util/async.js';

const REPORT_MS = 400;
/** How long a change waits to be written. */
const WRITE_MS = 1000;

/** Tells a lasting state what this instance has. */
export class Announcer {
  readonly #state: State;
  readonly #votes: () => Votes[];
  readonly #reports: () => PoolReport[] | undefined;
  readonly #timer: NodeJS.Timeout;
  /** As of the view in force. */
  #upstreams = '';
  #down = new Set<string>();

  /** `reports` gives nothing until a config is in force. */
  constructor(state: State, votes: () => Votes[], reports: () => PoolReport[] | undefined) {
    this.#state = state;
    this.#votes = votes;
    this.#reports = reports;
    this.#timer = setInterval(() => this.announce(), REPORT_MS);
  }

  announce(): void {
    const state = this.#reports();
    if (state) this.#state.announce({ state, votes: this.#votes() });
  }

  /** Call it before a view takes effect. Whoever meets a session later can then find out that its holder is well. */
  async beforeUse(): Promise<void> {
    const votes = this.#votes();
    const [upstreams, down] = [this.#upstreams, this.#down];
    this.#upstreams = JSON.stringify(votes.map((one) => [one.pool, one.upstreams]));
    this.#down = new Set(votes.flatMap(({ pool, down }) => down.map((id) => `${pool} ${id}`)));
    this.#state.announce({ votes });
    // That an upstream has gone down can wait, and the failover cannot.
    if (upstreams !== this.#upstreams || [...down].some((one) => !this.#down.has(one)))
      await within(WRITE_MS, this.#state.sync());
  }

  close(): void {
    clearInterval(this.#timer);
    this.announce();
  }
}
