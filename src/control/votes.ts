// What the other instances say of a pool's upstreams. A word is about an id at an address.
import { isIP } from 'node:net';
import { type Address, formatAddress, parseAddress } from '../config/address.js';
import type { Published, Report } from '../state/state.js';

export interface Poll {
  up: number;
  down: number;
}

/** A tie counts as up, so that of two instances neither can take an upstream out alone. */
export function findsUp({ up, down }: Poll): boolean {
  return up >= down;
}

/** One instance's verdict. An instance of the first release does not say where the upstream is. */
interface Vote {
  readonly up: boolean;
  readonly where: Published | undefined;
}

export function publish(id: string, address: Address, dns: Published['dns']): Published {
  return { id, address: formatAddress(address), ips: address.ips?.slice(), serverName: address.tls?.serverName, dns };
}

/** Undefined if it is not an address. */
export function addressOf({ address: text, ips, serverName }: Published): Address | undefined {
  try {
    const address = parseAddress(text);
    const tls = address.secure && serverName !== undefined && { tls: { serverName, verify: true } };
    return ips?.some((ip) => !isIP(ip)) ? undefined : { ...address, ...(ips && { ips }), ...tls };
  } catch {
    return undefined;
  }
}

/** A name whose addresses have all changed is another server. */
export function isSameServer(one: Published, other: Published): boolean {
  if (one.id !== other.id || one.address !== other.address) return false;
  return !one.ips?.length || !other.ips?.length || one.ips.some((ip) => other.ips?.includes(ip));
}

export function upstreamsIn({ votes }: Report, pool: string): readonly Published[] {
  return votes.find((one) => one.pool === pool)?.upstreams ?? [];
}

/** The instances' verdicts on the upstreams of a pool. */
export class Polls {
  readonly #votes = new Map<string, Vote[]>();

  constructor(pool: string, reports: Iterable<Report>) {
    for (const report of reports) {
      const votes = report.votes.find((one) => one.pool === pool);
      const places = new Map(votes?.upstreams?.flatMap((one) => (one.dns === 'gone' ? [] : [[one.id, one]])));
      for (const verdict of ['up', 'down'] as const) {
        for (const id of new Set(votes?.[verdict])) {
          const vote = { up: verdict === 'up', where: places.get(id) };
          if (!this.#votes.get(id)?.push(vote)) this.#votes.set(id, [vote]);
        }
      }
    }
  }

  /** Undefined if nobody has a verdict. */
  on(server: Published): Poll | undefined {
    const votes = this.#votes.get(server.id)?.filter(({ where }) => !where || isSameServer(where, server)) ?? [];
    const up = votes.filter((vote) => vote.up).length;
    return votes.length > 0 ? { up, down: votes.length - up } : undefined;
  }
}
