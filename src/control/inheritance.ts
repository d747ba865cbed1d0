import { sessionTtl } from '../config/affinity-schema.js';
import type { PoolConfig } from '../config/pool-schema.js';
import type { Published, State } from '../state/state.js';
import { formerSessionsEnd, heldElsewhere } from './fleet.js';
import { isSameServer, upstreamsIn } from './votes.js';

/** An address that nobody has watched for longer may well be another server's. */
const UNWATCHED_MS = 300_000;
const MOST_GONE = 1000;

/** Discovered upstreams that other instances, or earlier runs, leave to this one with their sessions. */
export class Inheritance {
  /** Those that this instance has given up, and when. It says so, or they would be inherited again. */
  #gone: { server: Published; at: number }[] = [];

  constructor(
    readonly pool: string,
    readonly state: State,
  ) {}

  get gone(): Published[] {
    this.#gone = this.#gone.filter(({ at }) => performance.now() - at < UNWATCHED_MS);
    return this.#gone.map(({ server }) => server);
  }

  giveUp(server: Published): void {
    const others = this.#gone.filter((one) => !isSameServer(one.server, server));
    this.#gone = [...others, { server: { ...server, dns: 'gone' as const }, at: performance.now() }].slice(-MOST_GONE);
  }

  /** DNS lists these, so any that was given up is there anew. */
  relist(ids: ReadonlySet<string>): void {
    this.#gone = this.#gone.filter(({ server }) => !ids.has(server.id));
  }

  /** Those that have left DNS, as far as is known, and may have sessions. The latest word on each id counts. */
  departed(config: PoolConfig): Published[] {
    if (!config.discover || !config.affinity) return [];
    const { pool, state } = this;
    const live = [...this.gone, ...[...state.others.values()].flatMap((report) => upstreamsIn(report, pool))];
    const recent = state.past.former.filter(({ endedAt }) => Date.now() - endedAt < UNWATCHED_MS);
    const latest = new Map<string, Published>();
    for (const server of [
      ...live.filter(({ dns }) => dns === 'gone'),
      ...live.filter(({ dns }) => dns === 'listed'),
      ...live,
      ...recent.flatMap(({ report }) => upstreamsIn(report, pool).map(asDeparted)),
    ])
      if (!latest.has(server.id)) latest.set(server.id, server);
    const held = heldElsewhere(state, pool);
    const ends = formerSessionsEnd(state, pool, sessionTtl(config.affinity));
    return [...latest.values()].filter(
      ({ id, dns }) => dns === 'departed' && (Boolean(held.get(id)?.sessions) || ends(id) > Date.now()),
    );
  }
}

function asDeparted(server: Published): Published {
  return server.dns === 'listed' ? { ...server, dns: 'departed' } : server;
}
