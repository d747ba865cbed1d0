// Rules that span several fields. The schema has already checked each field alone.
import { formatEndpoint } from './address.js';
import type { Problem, Refuse } from './errors.js';
import { checkPool } from './pool-rules.js';
import type { Config } from './schema.js';
import { sharedStores } from './shared-stores.js';
import { suggest } from './values.js';

const MAX_POOLS = 1000;

export function crossCheck(config: Config): Problem[] {
  const problems: Problem[] = [];
  const refuse: Refuse = (path, message) => problems.push({ path, message });
  checkListeners(config, refuse);
  checkRoutes(config, refuse);
  checkCookieNames(config, refuse);
  for (const { pool, other, message } of sharedStores(config))
    if (config.pools[other].rebalancer)
      refuse(['pools', pool, 'rebalancer'], `${message}; give each its own stores, or its own host`);
  if (config.state && config.redis)
    refuse(['state', 'file'], 'cannot be used with "redis", which keeps the state itself; remove one of them');
  for (const [name, pool] of Object.entries(config.pools)) {
    const inPool: Refuse = (path, message) => refuse(['pools', name, ...path], message);
    if (!/^[a-z\d][\w.-]{0,62}$/i.test(name))
      inPool([], 'a pool name has 1 to 63 letters, digits, "_", "." or "-", and starts with a letter or digit');
    checkPool(pool, inPool);
  }
  return problems;
}

function checkListeners({ listen, admin, trustedProxies }: Config, refuse: Refuse): void {
  const taken = new Set<string>();
  for (const [index, { address, proxyProtocol }] of listen.entries()) {
    if (proxyProtocol && trustedProxies.length === 0)
      refuse(['listen', index, 'proxyProtocol'], 'needs trustedProxies, to say who may send the header');
    const text = formatEndpoint(address);
    if (address.port !== 0 && taken.has(text)) refuse(['listen', index], `${text} is listed twice`);
    taken.add(text);
  }
  if (admin !== false && admin.listen?.port && taken.has(formatEndpoint(admin.listen))) {
    refuse(['admin', 'listen'], 'this address is also in "listen"');
  }
}

function checkRoutes({ routes = [], pools }: Config, refuse: Refuse): void {
  const names = Object.keys(pools);
  if (names.length === 0 || names.length > MAX_POOLS) refuse(['pools'], `give 1 to ${MAX_POOLS} pools`);
  if (names.length > 1 && routes.length === 0) refuse(['routes'], 'is required when there is more than one pool');
  for (const [index, { pool, prefix }] of routes.entries()) {
    if (prefix?.includes('?'))
      refuse(['routes', index, 'prefix'], 'a prefix is matched against the path alone; remove the query');
    if (!Object.hasOwn(pools, pool))
      refuse(['routes', index, 'pool'], `no pool is named "${pool}"; ${suggest(pool, names)}`);
  }
}

/** Two pools that one browser reaches on one host would overwrite each other's affinity cookie. */
function checkCookieNames({ routes = [], pools }: Config, refuse: Refuse): void {
  const setters = new Map<string, Map<string, string>>();
  for (const { host, pool } of routes) {
    const cookie = Object.hasOwn(pools, pool) ? pools[pool].affinity?.cookie : undefined;
    if (!cookie) continue;
    const slot = `${cookie.name} ${cookie.path}`;
    const byHost = setters.get(slot) ?? new Map<string, string>();
    const scope = cookie.domain ?? host ?? '';
    const other = byHost.get(scope) ?? byHost.get('');
    const rival = other ?? (scope === '' ? [...byHost.values()].find((name) => name !== pool) : undefined);
    if (rival !== undefined && rival !== pool) {
      refuse(
        ['pools', pool, 'affinity', 'cookie', 'name'],
        `pool ${rival} may set this cookie on the same host; give each its own name`,
      );
      return;
    }
    setters.set(slot, byHost.set(scope, pool));
  }
}
