import { lookup, Resolver } from 'node:dns/promises';
import { formatEndpoint } from '../../config/address.js';
import type { DiscoverConfig } from '../../config/dns-schema.js';
import type { UpstreamConfig } from '../../config/pool-schema.js';
import { MAX_MEMBERS } from '../../placement/algorithms.js';
import { outOfDescriptors, RETRY_MS } from '../../resources/shortage.js';
import { inParallel } from '../../util/async.js';

export const PARALLEL_QUERIES = 16;

export function createResolver(servers: readonly string[] | undefined): Resolver {
  const resolver = new Resolver({ timeout: 1000, tries: 2 });
  if (servers) resolver.setServers(servers);
  return resolver;
}

/**
 * The wait before the next look-up. The resolver reports a socket that it could not open as a server that refused, so
 * one that fails is soon tried again, and keeps being tried while descriptors are out.
 */
export function pauseAfter(failuresInARow: number, interval: number): number {
  if (outOfDescriptors()) return Math.min(interval, RETRY_MS);
  return failuresInARow === 0 ? interval : Math.min(interval, RETRY_MS * 2 ** failuresInARow);
}

/** A name's addresses, sorted. Without a resolver the system is asked, with its hosts file and search domains. */
export async function addressesOf(name: string, resolver: Resolver | undefined): Promise<string[]> {
  const ips = resolver
    ? await resolver
        .resolve4(name)
        .catch((error) =>
          error.code === 'ENODATA' || error.code === 'EREFUSED' ? resolver.resolve6(name) : Promise.reject(error),
        )
    : (await lookup(name, { all: true })).map(({ address }) => address);
  if (ips.length === 0) throw new Error(`${name} has no address`);
  return [...new Set(ips)].sort((a, b) => Number(a.includes(':')) - Number(b.includes(':')) || (a < b ? -1 : 1));
}

/** The upstreams that DNS lists now, sorted by id. It rejects rather than give none. */
export async function discover(
  config: DiscoverConfig,
  resolver: Resolver,
  known: readonly UpstreamConfig[] = [],
): Promise<UpstreamConfig[]> {
  const found = config.type === 'SRV' ? await services(config, resolver, known) : await hosts(config, resolver);
  if (found.length === 0) throw new Error(`${config.dns} has no usable ${config.type} record`);
  return [...new Map(found.map((upstream) => [upstream.id, upstream])).values()].sort((a, b) => (a.id < b.id ? -1 : 1));
}

async function hosts({ dns, type, port = 80, scheme }: DiscoverConfig, resolver: Resolver): Promise<UpstreamConfig[]> {
  const ips = await (type === 'A' ? resolver.resolve4(dns) : resolver.resolve6(dns));
  return ips.map((host) => ({
    id: formatEndpoint({ host, port }),
    // A certificate is for the name, not for each of its addresses.
    address:
      scheme === 'https'
        ? { host, port, secure: true, tls: { serverName: dns, verify: true } }
        : { host, port, secure: false },
    weight: 1,
    drain: false,
  }));
}

/** SRV weights are not used: Kubernetes derives them from the number of pods, so each change would move extra keys. */
async function services(
  { dns, scheme }: DiscoverConfig,
  resolver: Resolver,
  known: readonly UpstreamConfig[],
): Promise<UpstreamConfig[]> {
  const all = (await resolver.resolveSrv(dns)).filter(
    ({ name, port }) => /^[\w.-]+$/.test(name) && name !== '.' && port > 0,
  );
  const best = Math.min(...all.map(({ priority }) => priority));
  const ports = new Map<string, Set<number>>();
  for (const { name, port, priority } of all.slice(0, MAX_MEMBERS)) {
    const host = name.toLowerCase().replace(/\.$/, '');
    if (priority === best) ports.set(host, (ports.get(host) ?? new Set<number>()).add(port));
  }
  const lastIps = new Map(known.map(({ address }) => [address.host, address.ips]));
  const found: UpstreamConfig[] = [];
  await inParallel([...ports], PARALLEL_QUERIES, async ([host, itsPorts]) => {
    const ips = await addressesOf(host, resolver).catch(() => lastIps.get(host));
    for (const port of ips ? itsPorts : []) {
      const id = itsPorts.size === 1 ? host : `${host}:${port}`;
      found.push({ id, address: { host, port, ips, secure: scheme === 'https' }, weight: 1, drain: false });
    }
  });
  return found;
}
