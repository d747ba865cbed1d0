import { type Address, formatAddress } from '../config/address.js';
import type { PoolConfig } from '../config/pool-schema.js';
import { withTls } from '../config/tls-schema.js';
import { siteOf } from '../net/contact.js';
import { misfitOf, objectionTo } from '../placement/algorithms.js';
import { onSameHost } from '../state/memory-state.js';
import type { HandoffRecord, Published, State, StoredLayout } from '../state/state.js';
import { MAX_HOLDERS } from '../state/stored.js';
import type { Departures } from './departures.js';
import { LOCAL } from './guests.js';
import { UNWATCHED_MS } from './inheritance.js';
import { type Arrangement, type Ended, type PreviousLayouts, storesOf, windowOf } from './previous-layouts.js';
import { addressOf } from './votes.js';

/** What one instance, or one earlier run, says of the pool. */
interface Word {
  readonly record: HandoffRecord;
  /** Undefined while it runs. */
  readonly endedAt: number | undefined;
}

interface Store {
  readonly server: Published;
  readonly address: Address;
}

/** Tells a lasting state of a pool's layouts, and takes up those of other instances and earlier runs. */
export class SharedLayouts {
  /** Whether the system may be asked for the addresses of a host name. */
  systemDns = true;
  /** When the process started with this pool, until the state has been read. */
  #startedAt: number | undefined;
  readonly #layouts: PreviousLayouts;
  readonly #departures: Departures;

  constructor(
    readonly pool: string,
    readonly state: State,
    layouts: PreviousLayouts,
    departures: Departures,
    starting: boolean,
  ) {
    this.#layouts = layouts;
    this.#departures = departures;
    this.#startedAt = starting ? Date.now() : undefined;
  }

  record(config: PoolConfig): HandoffRecord | undefined {
    const { current, past, key } = this.#layouts;
    if (!config.handoff || !current) return undefined;
    let room = MAX_HOLDERS - current.holders.length;
    const fitting = past.filter(({ arrangement }) => {
      room -= arrangement.holders.length;
      return room >= 0;
    });
    return {
      by: this.state.id,
      key,
      window: windowOf(config),
      current: stored(current),
      past: fitting.map(({ arrangement, endedAt, until }) => ({ ...stored(arrangement), endedAt, until })),
      stores: this.#departures.present.slice(0, MAX_HOLDERS),
    };
  }

  /** Returns whether the layouts have changed. */
  learn(config: PoolConfig): boolean {
    const [{ state }, { current, past, key }, startedAt] = [this, this.#layouts, this.#startedAt];
    if (!current) return false;
    if (!config.handoff || state.complete) this.#startedAt = undefined;
    if (!config.handoff) return false;
    const reports = [
      ...[...state.others.values()].map((report) => ({ report, endedAt: undefined })),
      ...state.past.former,
    ];
    const words = reports.flatMap(({ report, endedAt }) => {
      const votes = report.votes.find(({ pool }) => pool === this.pool);
      // One that had the pool with no handoff, or under another key, counts too: it outdates those before it.
      const record = votes?.handoff?.key === key ? votes.handoff : undefined;
      return votes ? { record, endedAt } : [];
    });
    const heard = words.flatMap(({ record, endedAt }, at) => {
      if (!record) return [];
      const layouts = [...record.past];
      if (endedAt !== undefined) layouts.push({ ...record.current, endedAt, until: endedAt + record.window });
      // The layouts in force until this start: those of the running instances, or else that of the last to run.
      if (startedAt !== undefined && (endedAt === undefined || at === 0))
        layouts.push({ ...record.current, endedAt: startedAt, until: startedAt + windowOf(config) });
      return layouts;
    });
    const open = heard.flatMap((layout): Ended | [] => {
      const arrangement = layout.until > Date.now() ? arrangementOf(layout) : undefined;
      return arrangement ? { arrangement, endedAt: layout.endedAt, until: layout.until } : [];
    });
    if (!this.#layouts.merge(open)) return false;
    // An address is judged once. One that is known here and not followed has been written off.
    const known = new Set([current, ...past.map(({ arrangement }) => arrangement)].flatMap(storesOf).map(siteOf));
    const named = this.#layouts.past.flatMap(({ arrangement }) => storesOf(arrangement).map(siteOf));
    const verdicts = this.#verdicts(words.flatMap(({ record, endedAt }) => (record ? { record, endedAt } : [])));
    for (const site of new Set(named)) {
      const store = known.has(site) ? undefined : verdicts.get(site);
      if (store) this.#departures.inherit(store.server, withTls(store, config.tls).address);
    }
    return true;
  }

  /**
   * By site: the store, or undefined if it must get no traffic. A running instance that has given it up decides.
   * Failing that the latest word does.
   */
  #verdicts(words: readonly Word[]): Map<string, Store | undefined> {
    const verdicts = new Map<string, Store | undefined>();
    for (const { record, endedAt } of words) {
      // A local address means something else on another machine. A state file has only one.
      const near = this.state.up === undefined || onSameHost(record.by, this.state.id);
      const fresh = endedAt === undefined || Date.now() - endedAt < UNWATCHED_MS;
      const vouched = new Set<string>();
      for (const listed of record.stores) {
        const server = fresh ? listed : this.#afterNeglect(listed);
        const address = server && addressOf(server);
        if (!address || (!near && LOCAL.test(server.address))) continue;
        vouched.add(siteOf(address));
        if (!verdicts.has(siteOf(address))) verdicts.set(siteOf(address), { server, address });
      }
      const named = [record.current, ...record.past].flatMap((layout) => arrangementOf(layout) ?? []).flatMap(storesOf);
      for (const address of named) {
        const site = siteOf(address);
        if (vouched.has(site) || (!near && LOCAL.test(formatAddress(address)))) continue;
        if (endedAt === undefined || !verdicts.has(site)) verdicts.set(site, undefined);
      }
    }
    return verdicts;
  }

  /** What DNS said long ago may be another server by now. A name from a config can be looked up again. */
  #afterNeglect(server: Published): Published | undefined {
    return server.dns !== undefined || (server.ips && !this.systemDns) ? undefined : { ...server, ips: undefined };
  }
}

const texts = new WeakMap<Arrangement, StoredLayout>();
const arrangements = new WeakMap<StoredLayout['holders'], Arrangement | undefined>();

function stored(arrangement: Arrangement): StoredLayout {
  const { options, path, holders } = arrangement;
  const layout = texts.get(arrangement) ?? {
    ...options,
    path,
    holders: holders.map(({ id, weight, usable, addresses }) => [id, weight, usable, addresses.map(formatAddress)]),
  };
  texts.set(arrangement, layout);
  return layout;
}

/** Undefined if no ring can be built from it. */
function arrangementOf({ algorithm, vnodes, tableSize, path, holders: rows }: StoredLayout): Arrangement | undefined {
  if (arrangements.has(rows)) return arrangements.get(rows);
  const options = { algorithm, vnodes, tableSize };
  const holders = rows.map(([id, weight, usable, texts]) => {
    return { id, weight, usable, addresses: texts.flatMap((address) => addressOf({ id, address }) ?? []) };
  });
  const sound =
    holders.some(({ usable }) => usable) &&
    holders.every(({ addresses }) => addresses.length > 0) &&
    new Set(holders.map(({ id }) => id)).size === holders.length &&
    !(misfitOf(options) ?? objectionTo(options, holders));
  arrangements.set(rows, sound ? { options, path, holders } : undefined);
  return arrangements.get(rows);
}
