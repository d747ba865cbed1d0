import { lookup } from 'node:dns/promises';
import { formatEndpoint } from '../../config/address.js';
import type { DiscoverConfig } from '../../config/dns-schema.js';
import type { UpstreamConfig } from '../../config/pool-schema.js';
import type { Resolver } from '../../net/resolver.js';
import { MAX_MEMBERS } from '../../placement/algorithms.js';
import { outOfDescriptors, RETRY_MS } from '../../resources/shortage.js';
import { inParallel } from '../../util/async.js';

export const PARALLEL_QUERIES = 16;

/** An answer may be a sample. With `linger`, it is asked for again until this many in a row have brought nothing new. */
const BARREN_ANSWERS = 12;

/**
 * The wait before the next look-up. One that fails is soon tried again, and keeps being tried while descriptors are
 * out.
 */
export function pauseAfter(failuresInARow: number, interval: number): number {
  if (outOfDescriptors()) return Math.min(interval, RETRY_MS);
  return failuresInARow === 0 ? interval : Math.min(interval, RETRY_MS * 2 ** failuresInARow);
}

/** A name's addresses, sorted. Without a resolver the system is asked, with its hosts file and search domains. */
export async function addressesOf(name: string, resolver: Resolver | undefined): Promise<string[]> {
  const ips = resolver
    ? await resolver
        .resolve(name, 'A')
        .catch((error) =>
          error.code === 'ENODATA' || error.code === 'EREFUSED'
            ? resolver.resolve(name, 'AAAA')
            : Promise.reject(error),
        )
    : (await lookup(name, { all: true })).map(({ address }) => address);
  if (ips.length === 0) throw new Error(`${name} has no address`);
  return [...new Set(ips)].sort((a, b) => Number(a.includes(':')) - Number(b.includes(':')) || (a < b ? -1 : 1));
}

export interface LookUp {
  readonly config: DiscoverConfig;
  readonly resolver: Resolver;
  /** What the last look-up gave. */
  readonly known?: readonly UpstreamConfig[];
  onSeveralPorts?(target: string): void;
}

/** The upstreams that DNS lists now, sorted by id. It rejects rather than give none. */
export async function discover(lookUp: LookUp): Promise<UpstreamConfig[]> {
  const { dns, type } = lookUp.config;
  const found = type === 'SRV' ? await services(lookUp) : await hosts(lookUp, type);
  if (found.length === 0) throw new Error(`${dns} has no usable ${type} record`);
  return sortedById(found);
}

/** Of two with one id, the later counts. */
export function sortedById(upstreams: readonly UpstreamConfig[]): UpstreamConfig[] {
  return [...new Map(upstreams.map((one) => [one.id, one])).values()].sort((a, b) => (a.id < b.id ? -1 : 1));
}

/** The records of one answer or, with `linger`, of as many as it takes to see all that are known and any more. */
async function gather<Record>({ config, known = [] }: LookUp, ask: () => Promise<Record[]>): Promise<Record[]> {
  const first = await ask();
  if (!config.linger || (known.length > 0 && first.length >= known.length)) return first;
  const all = new Map(first.map((record) => [JSON.stringify(record), record]));
  for (let barren = 0, asked = 0; barren < BARREN_ANSWERS && asked < 10 * BARREN_ANSWERS; asked++) {
    const before = all.size;
    const more = await ask().catch(() => undefined);
    if (more === undefined) break;
    for (const record of more) all.set(JSON.stringify(record), record);
    barren = all.size > before ? 0 : barren + 1;
  }
  return [...all.values()];
}

async function hosts(lookUp: LookUp, type: 'A' | 'AAAA'): Promise<UpstreamConfig[]> {
  const { dns, port = 80, scheme } = lookUp.config;
  const ips = await gather(lookUp, () => lookUp.resolver.resolve(dns, type));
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
async function services(lookUp: LookUp): Promise<UpstreamConfig[]> {
  const { config, resolver, known = [] } = lookUp;
  const records = await gather(lookUp, () => resolver.resolve(config.dns, 'SRV'));
  const all = records.filter(({ target, port }) => /^[\w.-]+$/.test(target) && target !== '.' && port > 0);
  const best = all.reduce((least, { priority = 0 }) => Math.min(least, priority), Number.POSITIVE_INFINITY);
  const ports = new Map<string, Set<number>>();
  for (const { target, port, priority } of all.slice(0, MAX_MEMBERS)) {
    const host = target.toLowerCase().replace(/\.$/, '');
    if (priority === best) ports.set(host, (ports.get(host) ?? new Set<number>()).add(port));
  }
  const last = new Map(known.map(({ address }) => [address.host, address]));
  const found: UpstreamConfig[] = [];
  await inParallel([...ports], PARALLEL_QUERIES, async ([host, listed]) => {
    const ips = await addressesOf(host, resolver).catch(() => last.get(host)?.ips);
    if (listed.size > 1 && config.id !== 'target:port') lookUp.onSeveralPorts?.(host);
    // A target that is one upstream stays at the port that it has.
    const inUse = last.get(host)?.port ?? 0;
    const used = config.id === 'target' ? [listed.has(inUse) ? inUse : Math.min(...listed)] : [...listed];
    for (const port of ips ? used : []) {
      const id = used.length === 1 && config.id !== 'target:port' ? host : `${host}:${port}`;
      found.push({ id, address: { host, port, ips, secure: config.scheme === 'https' }, weight: 1, drain: false });
    }
  });
  return found;
}
