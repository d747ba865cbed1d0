// The rebalancer's keeper, across the channel. Leases are held by the primary, and writes are sent by workers.
import type { Controller } from '../control/controller.js';
import type { PoolKeeper } from '../control/rebalancer/keeper.js';
import type { Fate, Keeper, ReadPlan, Refusal, WriteGrant, WriteRequest } from '../routing/keeper.js';
import type { Channel } from './channel.js';
import type { KeeperCalls, PrimaryCalls, WorkerCalls } from './protocol.js';

const WAIT_MS = 60_000;
/** Time for a grant to reach its worker. */
const UNDER_WAY_MS = 5000;
const NO_PLAN: ReadPlan = { places: [], quorum: 1, basis: '' };
const NO_KEEPER: Refusal = { status: 503, message: 'the rebalancer does not answer' };

/** A worker's end, for one pool. */
export class RemoteKeeper implements Keeper {
  constructor(
    readonly pool: string,
    readonly primary: () => Channel<PrimaryCalls, WorkerCalls>,
    /** For each of the worker's writes: how many fates and ends it has yet to report. */
    readonly open: Map<string, number>,
  ) {}

  planRead(target: string): Promise<ReadPlan> {
    return this.primary()
      .ask(WAIT_MS, 'planRead', this.pool, target)
      .catch(() => NO_PLAN);
  }

  locate(target: string, basis: string, missed: readonly string[]): Promise<ReadPlan | Refusal> {
    return this.primary()
      .ask(WAIT_MS, 'locate', this.pool, target, basis, missed)
      .catch(() => NO_KEEPER);
  }

  suspect(target: string): void {
    this.primary().tell('suspect', this.pool, target);
  }

  async beginWrite(request: WriteRequest): Promise<WriteGrant | Refusal> {
    const answer = await this.primary()
      .ask(WAIT_MS, 'beginWrite', this.pool, request)
      .catch(() => NO_KEEPER);
    if ('ticket' in answer) this.open.set(answer.ticket, answer.homes.length + answer.others.length + 1);
    return answer;
  }

  report(ticket: string, place: string, fate: Fate): void {
    this.primary().tell('fate', ticket, place, fate);
    this.#countOff(ticket);
  }

  confirm(ticket: string): Promise<Refusal | undefined> {
    return this.primary()
      .ask(WAIT_MS, 'confirm', ticket)
      .catch(() => NO_KEEPER);
  }

  endWrite(ticket: string): void {
    this.primary().tell('endWrite', ticket);
    this.#countOff(ticket);
  }

  #countOff(ticket: string): void {
    const left = (this.open.get(ticket) ?? 0) - 1;
    if (left > 0) this.open.set(ticket, left);
    else this.open.delete(ticket);
  }
}

/** The primary's end, for one worker. It lets go of the leases that the worker has forgotten, or took to its grave. */
export class WorkerTickets {
  readonly calls: KeeperCalls;
  readonly #granted = new Map<string, { keeper: PoolKeeper; at: number }>();
  #closed = false;

  constructor(controller: Controller) {
    const keeperOf = (pool: string): PoolKeeper | undefined => controller.pools.get(pool)?.rebalancer?.keeper;
    const holding = (ticket: string): PoolKeeper | undefined => this.#granted.get(ticket)?.keeper;
    this.calls = {
      planRead: async (pool, target) => keeperOf(pool)?.planRead(target) ?? NO_PLAN,
      locate: async (pool, target, basis, missed) => keeperOf(pool)?.locate(target, basis, missed) ?? NO_KEEPER,
      suspect: (pool, target) => keeperOf(pool)?.suspect(target),
      beginWrite: async (pool, request) => {
        const keeper = keeperOf(pool);
        const answer = (await keeper?.beginWrite(request)) ?? NO_KEEPER;
        if (keeper && 'ticket' in answer) this.#granted.set(answer.ticket, { keeper, at: performance.now() });
        if (this.#closed) this.close();
        return answer;
      },
      fate: (ticket, place, fate) => holding(ticket)?.report(ticket, place, fate),
      confirm: async (ticket) => (holding(ticket) ? holding(ticket)?.confirm(ticket) : NO_KEEPER),
      endWrite: (ticket) => holding(ticket)?.endWrite(ticket),
      writing: (tickets) => this.#keepOnly(new Set(tickets), performance.now() - UNDER_WAY_MS),
    };
  }

  close(): void {
    this.#closed = true;
    this.#keepOnly(new Set(), Number.POSITIVE_INFINITY);
  }

  #keepOnly(open: ReadonlySet<string>, grantedBefore: number): void {
    for (const [ticket, { keeper, at }] of this.#granted) {
      if (keeper.has(ticket) && (open.has(ticket) || at > grantedBefore)) continue;
      keeper.abandon(ticket);
      this.#granted.delete(ticket);
    }
  }
}
