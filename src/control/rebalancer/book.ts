import type { Ledger, Swapped } from '../../state/ledger.js';
import { Headroom } from '../../stores/headroom.js';
import { Turns } from '../../util/turns.js';
import { Arrivals } from './arrivals.js';
import type { Debtors } from './atlas.js';
import type { Chart } from './chart.js';
import type { Charts } from './charts.js';
import { entryAt, readEntry, writeEntry } from './entries.js';
import type { Entry, Progress } from './records.js';

const MOST_TRIES = 50;
/** As many as it takes for the state to be judged away. */
const MOST_FAILURES = 3;

/** A key's entry, and its text as last seen. */
export interface Slot {
  readonly name: string;
  readonly target: string;
  text: string;
  /** What was last written through it, which saves parsing that again. Nothing in an entry is changed in place. */
  written?: { readonly text: string; readonly entry: Entry };
}

export interface Edited<Result> {
  readonly result: Result;
  readonly entry: Entry;
  readonly chart: Chart;
  /** Whether it would outlast a crash, if that was asked for. */
  readonly safe: boolean;
}

/** Gives a new entry, or none to leave it as it is. It may be called several times, and may change the one that it gets. */
export type Decide<Result> = (entry: Entry, chart: Chart, now: number) => readonly [Entry | undefined, Result];

/** Changes entries one at a time, each by the atlas that is in the ledger at that moment. */
export class Book {
  /** How many keys are owed, as last heard. */
  owed = 0;
  /** Whether the latest call failed. */
  away = true;
  /** Those in this instance who want a key's lease queue here, so that only the first asks the ledger. */
  readonly turns = new Turns();
  readonly headroom = new Headroom();
  readonly arrivals = new Arrivals();
  #scanned: Progress['owed'] = { at: 0, writes: [], deletes: [] };
  /** When this instance last left each store out. */
  readonly #missed = { writes: new Map<string, number>(), deletes: new Map<string, number>() };

  constructor(
    readonly ledger: Ledger,
    readonly charts: Charts,
  ) {}

  /** All that will be known of the entries if the ledger is lost. */
  get debtors(): Debtors {
    const of = (kind: keyof Debtors): string[] => [...this.#scanned[kind], ...this.#missed[kind].keys()];
    return { writes: of('writes'), deletes: of('deletes') };
  }

  noteDebtors(kind: keyof Debtors, stores: readonly string[]): void {
    for (const store of stores) this.#missed[kind].set(store, this.ledger.now());
  }

  noteScan(scanned: Progress['owed']): void {
    this.#scanned = scanned;
    // Instances read the state's clock with some lag.
    for (const missed of Object.values(this.#missed))
      for (const [store, at] of missed) if (at < scanned.at - 500) missed.delete(store);
  }

  note(answer: Swapped | undefined): void {
    this.away = answer === undefined;
    this.owed = answer?.owed ?? this.owed;
  }

  read(slot: Slot): Promise<Edited<undefined> | undefined> {
    return this.edit(slot, () => [undefined, undefined]);
  }

  /** Undefined if the state is away. `durable` is asked of the new entry. */
  async edit<Result>(
    slot: Slot,
    decide: Decide<Result>,
    durable?: (entry: Entry) => boolean,
  ): Promise<Edited<Result> | undefined> {
    const { ledger, charts } = this;
    for (let [tries, failures] = [0, 0]; tries < MOST_TRIES && failures < MOST_FAILURES; tries++) {
      const chart = await charts.get();
      if (!chart) return undefined;
      const [from, now] = [slot.text, ledger.now()];
      const { written } = slot;
      const old = written?.text === from ? entryAt({ ...written.entry }, now) : readEntry(from, slot.target, now);
      const [next, result] = decide(old, chart, now);
      const { text: to, shelf } = next ? writeEntry(next) : { text: from, shelf: 'busy' as const };
      if (next && to !== '') slot.written = { text: to, entry: { ...next } };
      const { stamp } = chart;
      const answer = await ledger.swap({ name: slot.name, from, to, shelf, stamp, durable: next && durable?.(next) });
      this.note(answer);
      slot.text = answer?.text ?? from;
      if (answer && answer.outcome !== 'stale')
        return { result, entry: next ?? old, chart, safe: answer.outcome === 'swapped' };
      if (answer && answer.stamp !== charts.current?.stamp) await charts.refresh();
      if (!answer || (answer.stamp !== stamp && charts.current === chart)) failures++;
    }
    return undefined;
  }
}
