import type { Member, Placement } from './placement.js';
import { buildRing, virtualNodes } from './ring.js';
import type { Steps } from './steps.js';

export const ALGORITHMS = ['ring'] as const;
export type Algorithm = (typeof ALGORITHMS)[number];

export const DEFAULT_VNODES = 1024;
export const MAX_POINTS = 4_000_000;
export const MAX_MEMBERS = 10_000;

export interface PlacementOptions {
  readonly algorithm: Algorithm;
  readonly vnodes?: number;
}

/** Says why the algorithm cannot place these members, if it cannot. */
export function objectionTo(options: PlacementOptions, members: readonly Member[]): string | undefined {
  if (members.length > MAX_MEMBERS) return `${members.length} upstreams are more than the limit of ${MAX_MEMBERS}`;
  const scheme = virtualNodes(options.vnodes ?? DEFAULT_VNODES);
  const points = members.reduce((sum, { weight }) => sum + scheme.count(weight), 0);
  if (points <= MAX_POINTS) return undefined;
  return `the ring would have ${points} points and the limit is ${MAX_POINTS}; lower vnodes or the weights`;
}

export function buildPlacement(options: PlacementOptions, members: readonly Member[]): Steps<Placement> {
  const objection = objectionTo(options, members);
  if (objection) throw new RangeError(objection);
  return buildRing(members, virtualNodes(options.vnodes ?? DEFAULT_VNODES));
}

/** Equal for inputs that give the same placement. */
export function signatureOf({ algorithm, vnodes }: PlacementOptions, members: readonly Member[]): string {
  const entries = members.map(({ id, weight }) => `${id}\0${weight}`);
  return [algorithm, vnodes ?? DEFAULT_VNODES, ...entries.sort()].join('\n');
}
