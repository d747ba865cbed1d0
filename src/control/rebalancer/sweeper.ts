import type { Chart } from './chart.js';
import type { Debts } from './debts.js';
import type { Shift } from './shift.js';
import { Sweep } from './sweep.js';

const POLL_MS = 50;
/** Without a setting, routine sweeps take a hundredth of the time. */
const ROUTINE = { times: 100, leastMs: 15_000, mostMs: 86_400_000 };
const RETRY = { leastMs: 100, mostMs: 5000 };

/** Decides when the stores are swept. */
export class Sweeper {
  readonly #shift: Shift;
  readonly #debts: Debts;
  /** What the last sweep began with, when it ended, and how long it took. */
  #last = { situation: '', endedAt: Number.NEGATIVE_INFINITY, took: 0, changed: false, blocked: false };
  #pause = 0;
  #logged: string | undefined;
  #working = false;

  constructor(shift: Shift, debts: Debts) {
    this.#shift = shift;
    this.#debts = debts;
  }

  /** Gives the time until it is to be called again. */
  async round(): Promise<number> {
    const { chart, host, troubles } = this.#shift;
    if (this.#working && chart.settled) host.log.info('every store has been swept');
    if (!this.#working && !chart.settled) host.log.info('the stores are being swept');
    this.#working = !chart.settled;
    const situation = this.#situationOf(chart);
    const fresh = situation !== this.#last.situation || this.#last.changed;
    if (performance.now() - this.#last.endedAt < this.#gap(chart, fresh)) return POLL_MS;

    // What held the last sweep up may be over.
    if (fresh) troubles.sweep = undefined;
    const [sweep, began] = [new Sweep(this.#shift, this.#debts), performance.now()];
    await sweep.run();
    const endedAt = performance.now();
    this.#last = { situation, endedAt, took: endedAt - began, changed: sweep.moved, blocked: sweep.blocked };
    this.#pause = fresh ? RETRY.leastMs : Math.min(RETRY.mostMs, 2 * this.#pause);
    // Instances differ for a moment at every start and change, which is worth no warning.
    if (sweep.trouble && sweep.trouble !== this.#logged && !this.#shift.signal.aborted)
      host.log[host.discord() ? 'info' : 'warn']({ cause: sweep.trouble }, 'a sweep could not finish');
    troubles.sweep = this.#logged = sweep.trouble;
    return 0;
  }

  #gap(chart: Chart, fresh: boolean): number {
    const { took, changed, blocked, situation } = this.#last;
    if (situation === '' || changed || (fresh && !chart.settled)) return 0;
    const routine = Math.min(ROUTINE.mostMs, Math.max(ROUTINE.leastMs, ROUTINE.times * took));
    const due = chart.config.rebalancer.sweep ?? routine;
    return chart.settled || blocked ? due : Math.min(due, Math.max(this.#pause, 3 * took));
  }

  /** All that could let a sweep get further than the last. */
  #situationOf(chart: Chart): string {
    const stores = Object.keys(chart.atlas.stores).map((one) => [one, chart.standingOf(one), chart.roster.isUp(one)]);
    return JSON.stringify([chart.own.signature, chart.atlas.layouts.length, stores, this.#shift.host.discord()]);
  }
}
