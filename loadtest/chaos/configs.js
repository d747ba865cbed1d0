import { stringify } from 'yaml';

/** How long the proxy bears a silent upstream: long enough that a busy machine does not look like a fault. */
export const PATIENCE_MS = 3000;

const TIMEOUTS = { connect: `${PATIENCE_MS}ms`, response: `${PATIENCE_MS}ms`, idle: `${PATIENCE_MS}ms` };
const affinities = (name) => [
  undefined,
  { pin: { ttl: '2s', max: 100 } },
  { pin: { ttl: '1m', max: 1000 } },
  { cookie: { name, secret: 'not much of a secret' } },
];

function configWith(workers, pools) {
  return {
    admin: false,
    workers,
    log: { level: 'warn', access: true },
    routes: [...(pools.side ? [{ prefix: '/side/', pool: 'side' }] : []), { pool: 'main' }],
    pools,
  };
}

/** Adds the listeners, of which the second has these certificates, and the authority that upstreams are verified by. */
export function withCertificates(config, { list }, authority) {
  // Each file makes a reload under load much slower, so only RSA comes in files.
  const pairs = list.map(({ kind, cert, key, pem }) => (kind === 'rsa' ? { cert, key } : pem));
  const pools = Object.entries(config.pools).map(([name, pool]) => [
    name,
    { ...pool, tls: { ca: authority.pem.cert, requireCloseNotify: true } },
  ]);
  return {
    listen: ['127.0.0.1:0', { address: '127.0.0.1:0', tls: pairs.length > 1 ? pairs : pairs[0] }],
    ...config,
    pools: Object.fromEntries(pools),
  };
}

/** The config under which resources are counted. Its health checks keep their timers, but hardly ever run. */
export function restingConfig(workers, upstreams) {
  return configWith(workers, { main: { key: { header: 'X-Key' }, upstreams, health: { interval: '10m' } } });
}

export function randomConfig(random, workers, members) {
  const main = randomPool('main', random, members);
  const pools = random.oneIn(3) ? { main } : { main, side: randomPool('side', random, members) };
  return { ...configWith(workers, pools), via: random.oneIn(2), trustedProxies: random.pick([[], ['127.0.0.0/8']]) };
}

/** The first upstream, which no fault strikes, is always there to be used, and there are retries enough to reach it. */
function randomPool(name, random, members) {
  const algorithm = random.pick(['ring', 'nginx', 'rendezvous', 'maglev', 'jump']);
  // The next two stay as well, so that a wrong in-flight count is not thrown away with its upstream.
  const absent = [random.between(3, members.length), random.between(3, members.length)];
  const draining = random.between(1, 2 * members.length);
  const upstreams = members
    .map((member, at) => ({
      ...member,
      weight: algorithm === 'jump' ? 1 : random.between(1, 3),
      drain: at === draining,
    }))
    .filter((_, at) => !absent.includes(at));
  const checks = { interval: random.pick(['100ms', '300ms']), timeout: '2s', rise: 1, fall: random.between(1, 3) };
  return {
    key: random.pick([{ header: 'X-Key' }, { cookie: 'sid' }, { query: 'key' }, { header: 'X-Absent' }]),
    algorithm,
    ...(algorithm === 'ring' && { vnodes: random.pick([64, 1024]) }),
    ...(algorithm === 'maglev' && { tableSize: 5003 }),
    ...(!['maglev', 'jump'].includes(algorithm) && random.oneIn(4) && { slowStart: '1s' }),
    ...(random.oneIn(4) && { loadFactor: 1.25 }),
    upstreams,
    affinity: random.pick(affinities(name)),
    health: random.pick([false, checks, { ...checks, path: '/healthz' }]),
    retries: members.length - 1,
    timeouts: { ...TIMEOUTS, keepAlive: random.pick(['200ms', '1s']) },
  };
}

/** The file's text for a config that must be refused, or nothing for a file that is missing. */
export function broken(random, config) {
  const withMain = (change) => ({ ...config, pools: { ...config.pools, main: { ...config.pools.main, ...change } } });
  const [plain, secure] = config.listen;
  const mismatched = { ...[secure.tls].flat()[0], cert: config.pools.main.tls.ca };
  return random.pick([
    () => stringify({ ...config, listen: [plain, { ...secure, tls: mismatched }] }),
    () => undefined,
    () => '',
    () => `${stringify(config)}pools: [`,
    () => stringify(withMain({ upstreams: [] })),
    () => stringify(withMain({ algoritm: 'ring' })),
    () => stringify({ ...config, routes: [{ pool: 'nowhere' }] }),
    () => stringify({ ...config, workers: config.workers + 1 }),
  ])();
}
