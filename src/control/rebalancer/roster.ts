import { isDeepStrictEqual } from 'node:util';
import type { Address } from '../../config/address.js';
import { missStatuses, versionField } from '../../config/copies-schema.js';
import type { HealthConfig, PoolConfig } from '../../config/pool-schema.js';
import { withTls } from '../../config/tls-schema.js';
import { placeOf } from '../../net/contact.js';
import type { Place } from '../../routing/keeper.js';
import { StoreClient, type StoreSettings } from '../../stores/store-client.js';
import { Health } from '../health.js';
import type { Member } from '../membership.js';
import { addressOf } from '../votes.js';
import type { Atlas } from './records.js';

const CHECKS: HealthConfig = { interval: 1000, timeout: 1000, rise: 1, fall: 3 };
/** A client may be waiting for the answer. */
const HEAD_MS = 5000;

interface Row {
  client: StoreClient;
  member?: Member;
  /** For one that has left the pool, while it may be asked. */
  health?: Health;
  /** Whether this process has seen it listed, and whether it came from DNS. */
  seen: boolean;
  discovered: boolean;
  wasUp: boolean;
  lapses: number;
  /** News for the atlas: it has been away, its address is no longer to be trusted, and it has left DNS alive. */
  fallen: number;
  lost: boolean;
  left: boolean;
}

/** The stores of a pool, those that have left it included: how to reach each, and whether it is up. */
export class Roster {
  /** Whether some instance has kept an eye on the stores until lately. Undefined until that is known. */
  watched: boolean | undefined;
  readonly #rows = new Map<string, Row>();
  #config: PoolConfig;
  #closed = false;

  constructor(config: PoolConfig) {
    this.#config = config;
  }

  setMembers(config: PoolConfig, members: readonly Member[]): void {
    if (this.#closed) return;
    this.#config = config;
    const listed = new Map(members.map((member) => [member.published.address, member]));
    for (const [store, row] of this.#rows) {
      if (!row.member || listed.has(store)) continue;
      this.#poll(row);
      row.lost = row.discovered && (!row.wasUp || row.member.health.presence.whyGone !== undefined);
      row.left = row.discovered && !row.lost;
      row.member = undefined;
      this.#watch(row, !row.lost);
    }
    for (const [store, member] of listed) {
      const row = this.#row(store, member.upstream.id, member.upstream.address);
      if (row.member !== member) row.lapses = member.health.presence.lapses;
      this.#watch(row, false);
      Object.assign(row, {
        member,
        seen: true,
        lost: false,
        left: false,
        discovered: member.published.dns !== undefined,
      });
      this.#poll(row);
    }
  }

  /** Takes up the stores that only the atlas has, and lets go of those that it has dropped. */
  follow({ stores }: Atlas): void {
    if (this.#closed) return;
    for (const [store, row] of this.#rows) if (!row.member && !stores[store]) this.#drop(store, row);
    for (const [store, { server, gone, left }] of Object.entries(stores)) {
      const known = this.#rows.get(store);
      if (known?.member) continue;
      const address = known?.client.address ?? addressOf(server);
      if (!address) continue;
      const row = this.#row(store, server.id, withTls({ address }, this.#config.tls).address);
      row.discovered = server.dns !== undefined;
      const strange = row.discovered && !row.seen;
      // It may have died, and its address may have changed hands, while nobody was looking.
      if (strange && (!left || this.watched === false)) Object.assign(row, { seen: true, lost: true });
      this.#watch(row, !gone && !row.lost && !(strange && this.watched === undefined));
    }
  }

  client(store: string): StoreClient | undefined {
    return this.#rows.get(store)?.client;
  }

  place({ name, id, address }: StoreClient): Place {
    const serverName = address.tls?.serverName;
    return { name, id, address: address.tls ? { ...address, tls: { serverName, verify: true } } : address };
  }

  isUp(store: string): boolean {
    const row = this.#rows.get(store);
    return row !== undefined && isUp(row);
  }

  /** Whether it has been away since the atlas was last told. */
  hasFallen(store: string): boolean {
    const row = this.#rows.get(store);
    if (row) this.#poll(row);
    return Boolean(row?.fallen);
  }

  /** What the atlas has yet to be told. Call `told` once it has been. */
  news(): { fallen: string[]; lost: string[]; left: string[]; told(): void } {
    for (const row of this.#rows.values()) this.#poll(row);
    const rows = [...this.#rows].map(([store, row]) => ({
      store,
      row,
      fallen: row.fallen,
      lost: row.lost,
      left: row.left,
    }));
    return {
      fallen: rows.flatMap(({ store, fallen }) => (fallen ? store : [])),
      lost: rows.flatMap(({ store, lost }) => (lost ? store : [])),
      left: rows.flatMap(({ store, left }) => (left ? store : [])),
      told() {
        for (const { row, fallen, lost, left } of rows) {
          if (left) row.left = false;
          row.fallen -= fallen;
          if (lost) row.lost = false;
        }
      },
    };
  }

  /** A request found no server at this place. It may be back before a check notices. */
  onRefused(place: string): void {
    for (const row of this.#rows.values()) {
      if (placeOf(row.client.address) !== place || !isUp(row)) continue;
      row.fallen++;
      row.health?.note(place, 'absent', 'it refused a connection');
    }
  }

  close(): void {
    this.#closed = true;
    for (const [store, row] of this.#rows) this.#drop(store, row);
  }

  #row(store: string, id: string, address: Address): Row {
    const settings = settingsOf(this.#config);
    const row = this.#rows.get(store);
    const old = row?.client;
    if (row && isDeepStrictEqual([old?.id, old?.address, old?.settings], [id, address, settings])) return row;
    // The old one finishes what it is doing, and its connections time out.
    const client = new StoreClient(id, address, settings);
    client.onRefused = () => this.onRefused(placeOf(address));
    const fresh = { seen: false, discovered: false, wasUp: true, lapses: 0, fallen: 0, lost: false, left: false };
    const next = Object.assign(row ?? fresh, { client });
    this.#rows.set(store, next);
    return next;
  }

  #watch(row: Row, wanted: boolean): void {
    const { health: own } = this.#config;
    const checks = own ? { ...own, interval: Math.min(own.interval, CHECKS.interval) } : CHECKS;
    if (wanted && row.health) {
      row.health.configure(row.client.address, checks, 0);
    } else if (wanted) {
      const health = new Health(row.client.address, checks, 0, () => {});
      health.presence.listedAt = performance.now();
      health.onNews = () => this.#poll(row);
      Object.assign(row, { health, lapses: 0 });
    } else {
      row.health?.stop();
      row.health = undefined;
    }
  }

  #poll(row: Row): void {
    if (row.discovered && row.health?.presence.whyGone !== undefined) {
      Object.assign(row, { seen: true, lost: true });
      this.#watch(row, false);
    }
    const lapses = (row.member ?? row).health?.presence.lapses ?? row.lapses;
    const up = isUp(row);
    if (lapses > row.lapses || (row.wasUp && !up)) row.fallen++;
    row.lapses = lapses;
    row.wasUp = up;
  }

  #drop(store: string, row: Row): void {
    this.#watch(row, false);
    row.client.close();
    this.#rows.delete(store);
  }
}

/** A server that is shutting down says 503 to its check until the end, and that is when its objects are wanted. */
function isUp({ member, health, discovered }: Row): boolean {
  // What answers after a death is the same store only once DNS has listed it since.
  if (member && discovered && member.health.presence.whyGone !== undefined) return false;
  if (member) return member.up && !member.cutOff;
  return health !== undefined && (health.up || !health.judged || health.status === 503);
}

function settingsOf(config: PoolConfig): StoreSettings {
  const timeout = config.timeouts.response;
  return {
    timeout,
    headTimeout: Math.min(timeout, HEAD_MS),
    miss: missStatuses(config),
    version: versionField(config),
  };
}
