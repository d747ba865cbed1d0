import { z } from 'zod';
import { SHELVES } from '../ledger.js';
import { type Kept, MemoryLedger } from '../memory-ledger.js';
import { parseStored } from '../stored.js';
import { json, KEYS } from './format.js';
import type { Contents } from './store.js';
import type { Writer } from './writer.js';

const storedRecord = z.object({ shelf: z.enum(SHELVES), text: z.string(), at: z.number() });

/** The ledgers that a state file holds. */
export class Ledgers {
  readonly #read = new Map<string, [string, Kept & { at: number }][]>();
  readonly #writer: Writer;
  readonly #epoch: number;
  #epochWritten = false;

  constructor({ records, damaged }: Contents, writer: Writer) {
    const stored = parseStored(z.number(), String(records.get(KEYS.ledgerEpoch)));
    this.#writer = writer;
    this.#epoch = stored !== undefined && !damaged ? stored : Math.max(Date.now(), (stored ?? 0) + 1);
    for (const [key, value] of records) {
      const [, pool, name] = /^ledger\/([^/]+)\/(.+)$/.exec(key) ?? [];
      if (!pool) continue;
      const kept = parseStored(storedRecord, value.toString());
      if (!kept || (this.#epoch !== stored && kept.shelf !== 'pool')) writer.put(key, undefined);
      else if (!this.#read.get(pool)?.push([name, kept])) this.#read.set(pool, [[name, kept]]);
    }
    if (this.#read.size > 0) this.#writeEpoch();
  }

  /** Call it once for a pool. */
  open(pool: string): MemoryLedger {
    const records = (this.#read.get(pool) ?? []).sort(([, one], [, other]) => one.at - other.at);
    this.#read.delete(pool);
    this.#writeEpoch();
    return new MemoryLedger(this.#epoch, records, {
      put: (name, kept) => this.#writer.put(KEYS.ledger(pool, name), kept && json({ ...kept, at: Date.now() })),
      flush: () => this.#writer.flush(),
    });
  }

  #writeEpoch(): void {
    if (!this.#epochWritten) this.#writer.put(KEYS.ledgerEpoch, json(this.#epoch));
    this.#epochWritten = true;
  }
}
