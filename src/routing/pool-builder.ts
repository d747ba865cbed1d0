import { isDeepStrictEqual } from 'node:util';
import { authorityOf } from '../config/address.js';
import type { PoolConfig } from '../config/pool-schema.js';
import { type Layout, layoutOf, type Placement, usableMembers } from '../placement/placement.js';
import { keyParts } from '../telemetry/request-log.js';
import { tagOf } from '../telemetry/sessions.js';
import { PoolTally, Tally } from '../telemetry/tally.js';
import { CookieAffinity } from './affinity/cookie.js';
import { PinAffinity } from './affinity/pins.js';
import { type Affinity, newKeyReader } from './affinity/session.js';
import { Handoff } from './handoff.js';
import { keyReader } from './key.js';
import type { Placements } from './placements.js';
import { Rotation } from './rotation.js';
import { Ramps } from './slow-start.js';
import type { PoolSnapshot, RouterHost, Upstream } from './snapshot.js';
import { type MemberView, type PoolView, usableIds } from './view.js';

/**
 * Does the slow part of making a pool's snapshot, which is building its placements. The returned function does the rest at
 * once: it alters what the previous snapshot shares, so it is called only at the moment of the swap.
 */
export async function preparePool(
  view: PoolView,
  config: PoolConfig,
  previous: PoolSnapshot | undefined,
  placements: Placements,
  host: RouterHost,
  latest: PoolSnapshot['latest'],
): Promise<() => PoolSnapshot> {
  const layout = layoutWith(await placements.get(config, view.members), usableIds(view.members, config.allDown));
  const earlier: Layout[] = [];
  for (const era of view.eras)
    earlier.push(layoutWith(await placements.get(era.options, era.members), new Set(era.usable)));

  return () => {
    const { name, members } = view;
    const ids = members.map(({ id }) => id);
    const likeNginx = config.algorithm === 'nginx';
    const tally = previous?.tally ?? new PoolTally(host.keysOf(name));
    tally.keep(ids);
    const upstreamOf = upstreamMaker(tally, previous);
    const ordered = inOrder(layout, members);
    const upstreams = ordered.map(upstreamOf);

    const affinity = affinityOf(name, config, previous, host);
    affinity?.update(ids);
    const holders = ordered.flatMap(({ id, healthy }, index) =>
      affinity && (healthy || layout.usable[index]) ? [[id, index] as const] : [],
    );

    const handoff = config.handoff && (previous?.handoff ?? new Handoff());
    handoff?.update(
      view.eras.map(({ until, members }, at) => ({
        until,
        layout: earlier[at],
        upstreams: inOrder(earlier[at], members).map(upstreamOf),
      })),
      new Set(members.flatMap(({ id, healthy }) => (healthy ? [] : id))),
    );
    return {
      name,
      config,
      view,
      layout,
      reachable: reachableOf(layout, ordered),
      upstreams,
      tally,
      handoff,
      account: { name, tally, keyParts: keyParts(config.key) },
      readKey: keyReader(config.key, likeNginx),
      rotation: new Rotation(layout.placement.members, layout.usable),
      usableWeight: usableMembers(layout).reduce((sum, { weight }) => sum + weight, 0),
      sessions: affinity && { affinity, holders: new Map(holders), readNewKey: newKeyReader(config.key, likeNginx) },
      ramps: Ramps.of(ordered, layout.usable, config.slowStart),
      latest,
      reportUnreachable: reporter(host, name),
    };
  };
}

function reachableOf({ usable }: Layout, ordered: readonly MemberView[]): Uint8Array {
  if (!ordered.some(({ cutOff }) => cutOff)) return usable;
  const reachable = usable.map((one, index) => (ordered[index].cutOff ? 0 : one));
  return reachable.includes(1) ? reachable : usable;
}

function layoutWith(placement: Placement, usable: ReadonlySet<string>): Layout {
  return layoutOf(placement, ({ id }) => usable.has(id));
}

function inOrder({ placement }: Layout, members: readonly MemberView[]): MemberView[] {
  const byId = new Map(members.map((member) => [member.id, member]));
  return placement.members.map(({ id }) => byId.get(id) as MemberView);
}

/** Gives one object for each id, made from the first member that has it. An unchanged upstream keeps its own. */
function upstreamMaker(pool: PoolTally, previous: PoolSnapshot | undefined): (member: MemberView) => Upstream {
  const before = [...(previous?.handoff?.eras.flatMap((era) => era.upstreams) ?? []), ...(previous?.upstreams ?? [])];
  const known = new Map(before.map((upstream) => [upstream.id, upstream]));
  const made = new Map<string, Upstream>();
  const make = ({ id, address }: MemberView): Upstream => {
    const old = known.get(id);
    const tally = pool.upstreams.get(id) ?? old?.tally ?? new Tally();
    if (old?.tally === tally && (old.address === address || isDeepStrictEqual(old.address, address))) return old;
    return { id, tag: tagOf(id), address, authority: authorityOf(address), tally };
  };
  return (member) => {
    const upstream = made.get(member.id) ?? make(member);
    made.set(member.id, upstream);
    return upstream;
  };
}

function affinityOf(
  name: string,
  { affinity }: PoolConfig,
  previous: PoolSnapshot | undefined,
  host: RouterHost,
): Affinity | undefined {
  if (previous && isDeepStrictEqual(previous.config.affinity, affinity)) return previous.sessions?.affinity;
  if (affinity?.pin) return new PinAffinity(host.pinsOf(name, affinity.pin));
  return affinity?.cookie && new CookieAffinity(name, affinity.cookie);
}

/** Made apart from the snapshot, so that the closure cannot keep an earlier one alive. */
function reporter(host: RouterHost, pool: string): PoolSnapshot['reportUnreachable'] {
  return ({ id }, cause) => host.unreachable(pool, id, cause);
}
