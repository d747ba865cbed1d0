/** The name of the record that says which stores a pool has, and has had. The others' swaps depend on it. */
export const ATLAS = 'atlas';
/** How many finished deletes a pool remembers. */
export const MOST_DONE = 100_000;

/** `pool`: about the whole pool. `busy`: a key that is only being worked on. `owed`: one that needs work. `done`: a finished delete. */
export const SHELVES = ['pool', 'busy', 'owed', 'done'] as const;
export type Shelf = (typeof SHELVES)[number];

/** An absent record has the empty text. With `from` equal to `to`, nothing is written. */
export interface Swap {
  readonly name: string;
  readonly from: string;
  readonly to: string;
  readonly shelf: Shelf;
  /** If given, nothing is swapped under another. */
  readonly stamp?: string;
  /** Whether to wait until it would outlast a crash. */
  readonly durable?: boolean;
}

export interface Swapped {
  /** `stale`: the record or the stamp was not as expected. `unsafe`: it holds, but would not outlast a crash. */
  readonly outcome: 'swapped' | 'stale' | 'unsafe';
  /** The record as it is now. */
  readonly text: string;
  /** Changes whenever the atlas or the epoch does. */
  readonly stamp: string;
  /** Changes when records have been lost. Those of keys are then all dropped, since any may be out of date. */
  readonly epoch: number;
  /** How many records are on the `owed` shelf. */
  readonly owed: number;
}

export interface Page {
  /** Name and text. */
  readonly records: readonly (readonly [string, string])[];
}

/** One pool's records for the rebalancer. Calls never reject, and give undefined in a bounded time if the state is away. */
export interface Ledger {
  /** The time in milliseconds, by a clock that all who share the ledger agree on. */
  now(): number;
  swap(swap: Swap): Promise<Swapped | undefined>;
  /** Every `busy` or `owed` record that is there throughout, at least once. An undefined page ends it early. */
  scan(): AsyncIterable<Page | undefined>;
}
