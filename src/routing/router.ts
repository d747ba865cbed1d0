import { isDeepStrictEqual } from 'node:util';
import { authorityOf } from '../config/address.js';
import type { PinConfig } from '../config/affinity-schema.js';
import type { PoolConfig } from '../config/pool-schema.js';
import { layoutOf, type Placement, usableMembers } from '../placement/placement.js';
import type { PinStore } from '../store/store.js';
import { keyParts } from '../telemetry/request-log.js';
import { tagOf } from '../telemetry/sessions.js';
import { type KeyRecorder, PoolTally, type Tally } from '../telemetry/tally.js';
import { CookieAffinity } from './affinity/cookie.js';
import { PinAffinity } from './affinity/pins.js';
import { type Affinity, newKeyReader } from './affinity/session.js';
import { keyReader } from './key.js';
import { ForwardingPolicy } from './peer.js';
import { Placements } from './placements.js';
import { Rotation } from './rotation.js';
import { Routes } from './routes.js';
import { Ramps } from './slow-start.js';
import type { PoolSnapshot, Snapshot, Upstream } from './snapshot.js';
import { type MemberView, type PoolView, usableIds, type View } from './view.js';

/** What the data plane needs from the control plane. */
export interface RouterHost {
  keysOf(pool: string): KeyRecorder;
  pinsOf(pool: string, config: PinConfig): PinStore;
  unreachable(pool: string, id: string, cause: string): void;
}

/** Turns views into snapshots, and holds the one in force. */
export class Router {
  readonly placements = new Placements();
  readonly #host: RouterHost;
  #snapshot: Snapshot | undefined;

  constructor(host: RouterHost) {
    this.#host = host;
  }

  get snapshot(): Snapshot {
    if (this.#snapshot === undefined) throw new Error('no view has been applied yet');
    return this.#snapshot;
  }

  get started(): boolean {
    return this.#snapshot !== undefined;
  }

  /** Calls must not overlap. Requests go on with the old snapshot until the new one is whole. */
  async apply({ config, pools: views }: View): Promise<void> {
    const old = this.#snapshot;
    const placements = new Map<string, Placement>();
    for (const { name, revision, members } of views) {
      if (old?.pools.get(name)?.view.revision === revision) continue;
      placements.set(name, await this.placements.get(config.pools[name], members));
    }

    const pools = new Map<string, PoolSnapshot>();
    for (const view of views) {
      const [previous, placement] = [old?.pools.get(view.name), placements.get(view.name)];
      const pool = placement ? this.#build(view, config.pools[view.name], placement, previous) : previous;
      pools.set(view.name, pool as PoolSnapshot);
    }
    const routes = config.routes?.length ? config.routes : [{ pool: views[0].name }];
    this.#snapshot = {
      config,
      pools,
      forwarding: new ForwardingPolicy(config.trustedProxies, config.via),
      routes: new Routes(routes, (name) => pools.get(name) as PoolSnapshot),
    };
  }

  #build(view: PoolView, config: PoolConfig, placement: Placement, previous?: PoolSnapshot): PoolSnapshot {
    const { name, members } = view;
    const usable = usableIds(members, config.allDown);
    const layout = layoutOf(placement, ({ id }) => usable.has(id));
    const tally = previous?.tally ?? new PoolTally(this.#host.keysOf(name));
    tally.keep(members.map(({ id }) => id));
    const byId = new Map(members.map((member) => [member.id, member]));
    const ordered = placement.members.map(({ id }) => byId.get(id) as MemberView);
    const known = new Map(previous?.upstreams.map((upstream) => [upstream.id, upstream]));
    const affinity = this.#affinityOf(name, config, previous);
    affinity?.update(members.map(({ id }) => id));
    return {
      name,
      config,
      view,
      layout,
      tally,
      account: { name, tally, keyParts: keyParts(config.key) },
      upstreams: ordered.map((member) => upstreamOf(member, tally, known.get(member.id))),
      readKey: keyReader(config.key, config.algorithm === 'nginx'),
      rotation: new Rotation(placement.members, layout.usable),
      usableWeight: usableMembers(layout).reduce((sum, { weight }) => sum + weight, 0),
      sessions: affinity && {
        affinity,
        holders: new Map(ordered.flatMap(({ id, healthy }, index) => (healthy || usable.has(id) ? [[id, index]] : []))),
        readNewKey: newKeyReader(config.key, config.algorithm === 'nginx'),
      },
      ramps: Ramps.of(ordered, layout.usable, config.slowStart),
      reportUnreachable: reporter(this.#host, name),
    };
  }

  #affinityOf(name: string, { affinity }: PoolConfig, previous: PoolSnapshot | undefined): Affinity | undefined {
    if (previous && isDeepStrictEqual(previous.config.affinity, affinity)) return previous.sessions?.affinity;
    if (affinity?.pin) return new PinAffinity(this.#host.pinsOf(name, affinity.pin));
    return affinity?.cookie && new CookieAffinity(name, affinity.cookie);
  }
}

function upstreamOf({ id, address }: MemberView, pool: PoolTally, known: Upstream | undefined): Upstream {
  if (known && isDeepStrictEqual(known.address, address)) return known;
  return { id, tag: tagOf(id), address, authority: authorityOf(address), tally: pool.upstreams.get(id) as Tally };
}

/** Made apart from the snapshot, so that the closure cannot keep an earlier one alive. */
function reporter(host: RouterHost, pool: string): PoolSnapshot['reportUnreachable'] {
  return ({ id }, cause) => host.unreachable(pool, id, cause);
}
