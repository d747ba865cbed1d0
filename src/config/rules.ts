// Rules that span several fields. The schema has already checked each field alone.
import { misfitOf, objectionTo } from '../placement/algorithms.js';
import { formatEndpoint } from './address.js';
import type { Path, Problem } from './errors.js';
import type { PoolConfig } from './pool-schema.js';
import type { Config } from './schema.js';
import { suggest } from './values.js';

type Refuse = (path: Path, message: string) => void;

const MAX_POOLS = 1000;

export function crossCheck(config: Config): Problem[] {
  const problems: Problem[] = [];
  const refuse: Refuse = (path, message) => problems.push({ path, message });
  checkListeners(config, refuse);
  checkRoutes(config, refuse);
  for (const [name, pool] of Object.entries(config.pools)) {
    const inPool: Refuse = (path, message) => refuse(['pools', name, ...path], message);
    if (!/^[a-z\d][\w.-]{0,62}$/i.test(name)) inPool([], 'a pool name has 1 to 63 letters, digits, "_", "." or "-"');
    checkUpstreams(pool, inPool);
  }
  return problems;
}

function checkListeners({ listen, admin }: Config, refuse: Refuse): void {
  const taken = new Set<string>();
  for (const [index, { address }] of listen.entries()) {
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

function checkUpstreams(pool: PoolConfig, refuse: Refuse): void {
  if (pool.upstreams.length === 0) refuse(['upstreams'], 'at least one upstream is required');
  const ids = new Set<string>();
  for (const [index, { id }] of pool.upstreams.entries()) {
    if (ids.has(id))
      refuse(['upstreams', index], `duplicate id "${id}"; give each upstream its own id, or use a weight`);
    ids.add(id);
  }
  const misfit = misfitOf(pool);
  if (misfit) refuse([misfit[0]], misfit[1]);
  const objection = objectionTo(pool, pool.upstreams);
  if (objection) refuse(['upstreams'], objection);
  if (pool.health && !pool.health.path && (pool.health.host || pool.health.status)) {
    refuse(['health', 'path'], 'is required with "host" or "status"');
  }
}
