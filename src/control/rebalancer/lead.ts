import { parseStored } from '../../state/stored.js';
import type { Book } from './book.js';
import { LEASE_MS } from './entries.js';
import { LEAD, type Progress, storedLead } from './records.js';

/** An address that nobody has watched for longer may well be another server's. */
const UNWATCHED_MS = 10_000;

/** The record that says which instance does a pool's work, and how far it has come. */
export class Lead {
  /** As last heard. */
  instance: string | undefined;
  progress: Progress = {
    left: 0,
    copied: 0,
    removed: 0,
    conflicts: 0,
    examples: [],
    owed: { at: 0, writes: [], deletes: [] },
  };
  /** Whether an instance had it shortly before this one first looked. */
  watched: boolean | undefined;
  readonly #book: Book;
  readonly #id: string;
  readonly #shared: boolean;
  #text = '';

  /** `shared` says that other processes may have the ledger too. */
  constructor(book: Book, id: string, shared: boolean) {
    this.#book = book;
    this.#id = id;
    this.#shared = shared;
  }

  /** Reads the record, and takes or keeps the lead if it `wants` to and may. Gives the ledger's stamp, unless it is away. */
  async beat(wants: boolean): Promise<{ leads: boolean; stamp: string } | undefined> {
    const { ledger } = this.#book;
    for (let tries = 1; ; tries++) {
      const [from, now] = [this.#text, ledger.now()];
      const stored = parseStored(storedLead, from);
      const own = stored?.instance === this.#id;
      const taken = stored && !own && this.#shared && stored.until > now && stored.until < now + 3 * LEASE_MS;
      if (stored && !own) this.progress = stored.progress;
      this.instance = taken ? stored.instance : undefined;
      const leads = wants && !taken && tries < 3;
      const lead = { instance: this.#id, until: leads ? now + LEASE_MS : now, progress: this.progress };
      const to = leads || (own && stored.until > now) ? JSON.stringify(lead) : from;
      const answer = await ledger.swap({ name: LEAD, from, to, shelf: 'pool' });
      this.#book.note(answer);
      if (!answer) return undefined;
      this.#text = answer.text;
      if (answer.outcome === 'stale' && tries < 3) continue;
      this.watched ??= stored !== undefined && now - stored.until < UNWATCHED_MS;
      if (leads) this.instance = this.#id;
      return { leads, stamp: answer.stamp };
    }
  }
}
