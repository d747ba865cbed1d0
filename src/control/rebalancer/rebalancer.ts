import type { PoolSnapshot } from '../../routing/snapshot.js';
import type { State } from '../../state/state.js';
import { Reconciler } from '../../stores/reconcile.js';
import type { Logger } from '../../telemetry/log.js';
import { Coalescer, within } from '../../util/async.js';
import type { Member, Membership } from '../membership.js';
import { publish } from '../votes.js';
import { ownOf } from './atlas.js';
import { Book } from './book.js';
import type { KeptConfig } from './chart.js';
import { Charts } from './charts.js';
import { Debts } from './debts.js';
import { LEASE_MS } from './entries.js';
import { PoolKeeper } from './keeper.js';
import { Lead } from './lead.js';
import { keptPools, type Legacy, legacyOf, ranWithout } from './predecessor.js';
import { Roster } from './roster.js';
import { Shift, type ShiftHost, type Totals } from './shift.js';
import { Sweeper } from './sweeper.js';

const BEAT_MS = 400;
/** How long a change, a scrape or a shutdown waits for the ledger. */
const WAIT_MS = 1000;

/** The config in which a rebalancer first appears. */
export interface Origin {
  /** The pools that were in force until then, and the names of those that it has. */
  readonly before: ReadonlyMap<string, PoolSnapshot> | undefined;
  readonly pools: readonly string[];
}

/** Keeps one pool's objects at their homes. Every instance records its clients' writes, and one does the moving. */
export class Rebalancer implements ShiftHost {
  readonly book: Book;
  readonly keeper: PoolKeeper;
  readonly roster: Roster;
  readonly lead: Lead;
  readonly reconciler: Reconciler;
  readonly totals: Totals = { copied: 0, removed: 0, visited: 0 };
  readonly #beats = new Coalescer(() => this.#beat());
  readonly #timer: NodeJS.Timeout;
  #config: KeptConfig;
  #shift: Shift | undefined;
  /** Writes that began while the state was away hold no lease, and get this long to end. */
  #restUntil = 0;
  #closed = false;

  constructor(
    readonly pool: string,
    config: KeptConfig,
    readonly state: State,
    readonly log: Logger,
    { before: snapshots, pools }: Origin,
  ) {
    const earlier = snapshots?.get(pool);
    const dropped = [...(snapshots?.values() ?? [])].flatMap(({ name, keeper }) => (keeper ? name : []));
    const legacy = (stores: readonly string[]): Promise<Legacy | undefined> =>
      legacyOf(
        state,
        [...dropped, ...keptPools(state)].filter((name) => !pools.includes(name)),
        stores,
      );
    const before =
      earlier && ownOf(earlier.config, earlier.view.members, ({ id, address }) => publish(id, address, undefined));
    const ledger = state.ledger(pool);
    this.#config = config;
    this.roster = new Roster(config);
    const lapsed = earlier !== undefined || ranWithout(state, pool);
    const charts = new Charts(
      { ledger, roster: this.roster, log, lapsed, debtors: () => this.book.debtors, legacy },
      before,
    );
    this.book = new Book(ledger, charts);
    this.keeper = new PoolKeeper(this.book, state, () => this.#config);
    this.lead = new Lead(this.book, state.id, state.up !== undefined);
    this.reconciler = new Reconciler(config.rebalancer.rate, this.book.headroom);
    this.#timer = setInterval(() => void this.refresh(), BEAT_MS).unref();
  }

  /** Call it with every change of the pool's settings, members or their health. */
  update(config: KeptConfig, { members, view }: Membership): void {
    if (config.rebalancer.rate !== this.#config.rebalancer.rate) this.reconciler.rate = config.rebalancer.rate;
    this.#config = config;
    this.roster.setMembers(config, [...members.values()]);
    const own = ownOf(config, view.members, ({ id }) => (members.get(id) as Member).published);
    this.book.charts.want(own, config);
  }

  /** Brings what it knows up to date, within a bounded time. */
  async refresh(): Promise<void> {
    await within(WAIT_MS, this.#beats.request()).catch((error) =>
      this.log.error({ err: error }, 'the rebalancer failed'),
    );
  }

  discord(): string | undefined {
    const { signature } = this.book.charts;
    if (!this.state.complete) return 'not every instance has reported yet';
    for (const [instance, { state, votes }] of this.state.others) {
      const report = state.find(({ pool }) => pool === this.pool);
      // One that is starting has sent its votes, and no more.
      if (report ? report.homes === signature : !votes.some(({ pool }) => pool === this.pool)) continue;
      return `instance ${instance} ${report && !report.homes ? 'has no rebalancer' : 'gives keys other homes'}`;
    }
    return undefined;
  }

  /** Forgets a store, and whatever it alone holds. Says whether the state took it. */
  async giveUp(store: string): Promise<boolean> {
    const done = await this.book.charts.edit((atlas) => {
      delete atlas.stores[store];
    });
    if (done) this.log.warn({ address: store }, 'a store was given up');
    return done;
  }

  async close(): Promise<void> {
    this.#closed = true;
    clearInterval(this.#timer);
    this.#shift?.end();
    this.keeper.close();
    await this.refresh();
    this.roster.close();
  }

  async #beat(): Promise<void> {
    const { book, lead, roster, keeper } = this;
    const troubles = this.#shift?.troubles;
    if (troubles) lead.progress.trouble = troubles.sweep ?? troubles.owed;
    const wants = !this.#closed && book.charts.joined && performance.now() >= this.#restUntil;
    const beat = await lead.beat(wants);
    if (!beat && this.state.up === false) this.#restUntil = performance.now() + LEASE_MS;
    if (!beat?.leads || this.#closed) {
      this.#shift?.end();
      this.#shift = undefined;
    }
    if (this.#closed) return;
    roster.watched = lead.watched;
    book.noteScan(lead.progress.owed);
    const { current, joined } = book.charts;
    if (current) roster.follow(current.atlas);
    const { fallen, lost } = roster.news();
    if (!joined || (beat && (beat.stamp !== current?.stamp || fallen.length + lost.length > 0)))
      await book.charts.refresh();
    if (!joined && book.charts.joined) void this.refresh();
    if (beat?.leads && !this.#shift && !this.#closed) this.#begin();
    if (beat) await keeper.catchUp();
  }

  #begin(): void {
    const shift = new Shift(this, this.lead.progress);
    const debts = new Debts(shift);
    const sweeper = new Sweeper(shift, debts);
    this.#shift = shift;
    shift.progress.left = 0;
    void shift.repeat(() => debts.round());
    void shift.repeat(() => sweeper.round());
  }
}
