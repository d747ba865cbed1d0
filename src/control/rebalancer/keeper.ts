import type { Fate, Keeper, ReadPlan, Refusal, WriteGrant, WriteRequest } from '../../routing/keeper.js';
import type { State } from '../../state/state.js';
import { inParallel } from '../../util/async.js';
import type { Book, Slot } from './book.js';
import type { Chart, KeptConfig } from './chart.js';
import { entryName, isOwed, mix } from './entries.js';
import { locate, planRead } from './finder.js';
import { BUSY } from './recipients.js';
import { Ticket, type TicketHost } from './ticket.js';

/** How long a write waits for the key's lease. */
const WAIT_MS = 10_000;
const MOST_UNRECORDED = 100_000;
/** Reads ask for a repair only while few keys are owed, and for each key only so often. */
const HINTS = { owed: 10_000, keys: 1000, ms: 10_000 };

/** Tells clients' requests where to go, and keeps the record of their writes. */
export class PoolKeeper implements Keeper, TicketHost {
  readonly #state: State;
  readonly #config: () => KeptConfig;
  readonly #tickets = new Map<string, Ticket>();
  /** Keys that were written while the state was away. */
  readonly #unrecorded = new Map<string, string>();
  readonly #hinted = { names: new Set<string>(), since: 0 };

  constructor(
    readonly book: Book,
    state: State,
    config: () => KeptConfig,
  ) {
    this.#state = state;
    this.#config = config;
  }

  get unrecorded(): number {
    return this.#unrecorded.size;
  }

  planRead(target: string): Promise<ReadPlan> {
    this.book.headroom.noteClient();
    return planRead(this.book, this.#slotOf(target));
  }

  async locate(target: string, basis: string, missed: readonly string[]): Promise<ReadPlan | Refusal> {
    const { answer, astray } = await locate(this.book, this.#slotOf(target), basis, missed);
    if (astray) this.suspect(target);
    return answer;
  }

  suspect(target: string): void {
    const [hinted, slot, now] = [this.#hinted, this.#slotOf(target), performance.now()];
    if (this.book.charts.current) this.book.arrivals.note(this.book.charts.current, slot.name);
    if (now - hinted.since > HINTS.ms) Object.assign(hinted, { names: new Set(), since: now });
    if (hinted.names.has(slot.name) || hinted.names.size >= HINTS.keys || this.book.owed >= HINTS.owed) return;
    hinted.names.add(slot.name);
    void this.book.edit(slot, (entry) => [
      isOwed(entry) || entry.lease ? undefined : { ...entry, check: 'hint' },
      undefined,
    ]);
  }

  async beginWrite(request: WriteRequest): Promise<WriteGrant | Refusal> {
    this.book.headroom.noteClient();
    const [slot, deadline] = [this.#slotOf(request.target), performance.now() + WAIT_MS];
    const endTurn = await this.book.turns.take(slot.name, WAIT_MS);
    if (!endTurn) return BUSY;
    const ticket = new Ticket(this, slot, request);
    ticket.onReleased = endTurn;
    ticket.onOver = () => this.#tickets.delete(ticket.token);
    const answer = await ticket.begin(deadline);
    if ('ticket' in answer) this.#tickets.set(ticket.token, ticket);
    else endTurn();
    return answer;
  }

  report(ticket: string, place: string, fate: Fate): void {
    this.#tickets.get(ticket)?.report(place, fate);
  }

  async confirm(ticket: string): Promise<Refusal | undefined> {
    const found = this.#tickets.get(ticket);
    return found ? found.confirm() : { status: 503, message: 'the write is no longer known' };
  }

  endWrite(ticket: string): void {
    this.#tickets.get(ticket)?.end();
  }

  /** The process that was sending the write has gone. */
  abandon(ticket: string): void {
    this.#tickets.get(ticket)?.abandon();
  }

  has(ticket: string): boolean {
    return this.#tickets.has(ticket);
  }

  /** Otherwise another instance, which the state may still answer, could be copying the object. */
  mayGoAlone(chart: Chart): boolean {
    const calm = this.book.charts.joined && chart.settled && this.book.owed === 0;
    return calm && this.#state.up === false && this.#unrecorded.size < MOST_UNRECORDED;
  }

  wentAlone({ name, target }: Slot): void {
    this.#unrecorded.set(name, target);
  }

  /** Call it while the state answers. Writers on other instances were not held off, so the copies may differ. */
  async catchUp(): Promise<void> {
    await inParallel([...this.#unrecorded].slice(0, 1000), 50, async ([name, target]) => {
      this.#unrecorded.delete(name);
      const edited = await this.book.edit({ name, target, text: '' }, (entry) => {
        mix(entry, []);
        return [entry, undefined];
      });
      if (!edited) this.#unrecorded.set(name, target);
    });
  }

  close(): void {
    for (const ticket of this.#tickets.values()) ticket.abandon();
  }

  #slotOf(target: string): Slot {
    return { name: entryName(this.#config(), target), target, text: '' };
  }
}
