import { TOKEN } from '../seeds/proxy.js';
import { HOST } from '../seeds/system.js';
import { SERVICE } from './dns.js';

const SESSIONS = {
  cookie: { key: { cookie: 'sid' }, affinity: { cookie: { secret: 'session-checker-secret' } } },
  issued: { key: { cookie: 'sid' }, affinity: { pin: {} } },
  header: { key: { header: 'X-Session' }, affinity: { pin: {} } },
};

/** One instance's config. It has only keys that the first release accepts. */
export function configOf({ pools, workers }, redis, ports, members) {
  const upstreams = Object.entries(members).map(([id, port]) => ({ id, address: `${HOST}:${port}` }));
  const discover = { dns: SERVICE, interval: '500ms', settle: '100ms' };
  const pool = ([name, { discovered }]) => [
    name,
    {
      ...SESSIONS[name],
      ...(discovered ? { discover } : { upstreams }),
      vnodes: 64,
      health: { path: '/healthz', interval: '900ms', timeout: '1s', rise: 1, fall: 2 },
      timeouts: { response: '1s' },
    },
  ];
  return {
    listen: `${HOST}:${ports.listen}`,
    admin: { listen: `${HOST}:${ports.admin}`, token: TOKEN },
    workers,
    redis: { ...redis, timeout: '1s' },
    dns: { resolvers: [`${HOST}:${ports.dns}`] },
    routes: Object.keys(pools).map((name) => ({ prefix: `/${name}`, pool: name })),
    pools: Object.fromEntries(Object.entries(pools).map(pool)),
  };
}
