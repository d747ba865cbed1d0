import { setImmediate } from 'node:timers/promises';
import { ATLAS, type Ledger, MOST_DONE, type Page, type Shelf, type Swap, type Swapped } from './ledger.js';

const PAGE = 200;

export interface Kept {
  readonly shelf: Shelf;
  readonly text: string;
}

/** Where a ledger's changes go, if it is to outlast the process. */
export interface Backing {
  put(name: string, kept: Kept | undefined): void;
  flush(): Promise<boolean>;
}

export class MemoryLedger implements Ledger {
  readonly #records = new Map<string, Kept>();
  /** Oldest first. */
  readonly #done = new Map<string, Kept>();
  readonly #backing: Backing | undefined;
  readonly #epoch: number;
  #revision = 0;
  #owed = 0;

  constructor(epoch = 1, records: Iterable<readonly [string, Kept]> = [], backing?: Backing) {
    for (const [name, kept] of records) this.#set(name, kept);
    this.#epoch = epoch;
    this.#backing = backing;
  }

  now(): number {
    return Date.now();
  }

  async swap({ name, from, to, shelf, stamp, durable }: Swap): Promise<Swapped> {
    const text = (this.#records.get(name) ?? this.#done.get(name))?.text ?? '';
    if (text !== from || (stamp !== undefined && stamp !== this.#stamp)) return this.#answer('stale', text);
    if (to !== from) this.#set(name, to === '' ? undefined : { shelf, text: to });
    if (to !== from && name === ATLAS) this.#revision++;
    const answer = this.#answer('swapped', to);
    return durable && (await this.#backing?.flush()) === false ? { ...answer, outcome: 'unsafe' } : answer;
  }

  async *scan(): AsyncGenerator<Page> {
    // Keys that come meanwhile are left for the next scan, or this one might never end.
    const names = [...this.#records.keys()];
    for (let at = 0; at < names.length; at += PAGE) {
      const records = names.slice(at, at + PAGE).flatMap((name) => {
        const kept = this.#records.get(name);
        return kept && kept.shelf !== 'pool' ? [[name, kept.text] as const] : [];
      });
      yield { records };
      await setImmediate();
    }
  }

  get #stamp(): string {
    return `${this.#epoch} ${this.#revision}`;
  }

  #answer(outcome: Swapped['outcome'], text: string): Swapped {
    return { outcome, text, stamp: this.#stamp, epoch: this.#epoch, owed: this.#owed };
  }

  #set(name: string, kept: Kept | undefined): void {
    this.#owed += Number(kept?.shelf === 'owed') - Number(this.#records.get(name)?.shelf === 'owed');
    this.#done.delete(name);
    if (kept === undefined || kept.shelf === 'done') this.#records.delete(name);
    if (kept) (kept.shelf === 'done' ? this.#done : this.#records).set(name, kept);
    this.#backing?.put(name, kept);
    if (this.#done.size <= MOST_DONE) return;
    // Finding a map's first key takes as long as the run of deleted ones before it, so many go at once.
    for (const oldest of this.#done.keys()) {
      if (this.#done.size <= MOST_DONE - 1000) break;
      this.#done.delete(oldest);
      this.#backing?.put(oldest, undefined);
    }
  }
}
