import { sessionTtl } from '../config/affinity-schema.js';
import type { PoolConfig } from '../config/pool-schema.js';
import type { Published, State } from '../state/state.js';
import { formerSessionsEnd, heldElsewhere } from './fleet.js';
import { isSameServer, upstreamsIn } from './votes.js';

/** An address that nobody has watched for longer may well be another server's. */
export const UNWATCHED_MS = 300_000;
const MOST_GONE = 1000;

interface GivenUp {
  readonly server: Published;
  readonly at: number;
  /** The instances whose DNS has listed it ever since. */
  behind: string[];
}

/** Discovered upstreams that other instances, or earlier runs, leave to this one with their sessions. */
export class Inheritance {
  /** Those that this instance has given up. It says so, or they would be inherited again. */
  #gone: GivenUp[] = [];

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
    const behind = [...this.state.publishers.keys()].filter((name) => this.#lists(name, server));
    const given = { server: { ...server, dns: 'gone' as const }, at: performance.now(), behind };
    this.#gone = [...others, given].slice(-MOST_GONE);
  }

  /** Call it on news from the others. Gives a test for a word that is older than this instance's giving the server up. */
  outdated(): (publisher: string, server: Published) => boolean {
    for (const one of this.#gone) one.behind = one.behind.filter((name) => this.#lists(name, one.server));
    const disputed = this.#gone.filter(({ behind }) => behind.length > 0);
    return (publisher, server) =>
      disputed.some((one) => one.behind.includes(publisher) && isSameServer(one.server, server));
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

  #lists(publisher: string, server: Published): boolean {
    const report = this.state.publishers.get(publisher);
    const all = report ? upstreamsIn(report, this.pool) : [];
    return all.some((one) => one.dns === 'listed' && isSameServer(one, server));
  }
}

function asDeparted(server: Published): Published {
  return server.dns === 'listed' ? { ...server, dns: 'departed' } : server;
}
