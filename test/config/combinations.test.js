import { expect, it } from 'vitest';
import { validateConfig } from '../../src/config/validate.js';

const pool = (settings) => ({
  key: { cookie: 'sid' },
  upstreams: ['127.0.0.1:1', '127.0.0.1:2', '127.0.0.1:3'],
  ...settings,
});
const cookie = (settings) => ({ affinity: { cookie: { secret: 'sixteen characters', ...settings } } });

it.each([
  [{ affinity: {} }, 'affinity: give exactly one of'],
  [{ affinity: { ...cookie().affinity, pin: {} } }, 'affinity: give exactly one of'],
  [cookie({ secret: 'hunter2' }), 'secret: must have at least 16 characters'],
  [cookie({ sameSite: 'None', secure: false }), 'secure: browsers drop this cookie'],
  [cookie({ partitioned: true, secure: false }), 'secure: browsers drop this cookie'],
  [{ affinity: { strict: true } }, 'affinity: give exactly one of'],
  [{ discover: { dns: 'a.test', port: 80, id: 'target' } }, 'discover.id: goes only with SRV'],
  [cookie({ name: 'sid' }), "name: this cookie is the pool's key"],
  [cookie({ path: '/; Domain=x' }), 'cookie.path:'],
  [{ loadFactor: 0.9 }, 'loadFactor: "0.9" is not a number from 1'],
  [{ slowStart: '1m', algorithm: 'jump' }, 'slowStart: under algorithm jump'],
  [{ replicas: { count: 2, writeQuorum: 3 } }, 'replicas.writeQuorum: 3 is more than count'],
  [{ replicas: { count: 2, readQuorum: 3 } }, 'replicas.readQuorum: 3 is more than count'],
  [{ replicas: { count: 9 } }, 'replicas.writeQuorum: 5 is more than the 3 upstreams'],
  [{ replicas: { count: 2 }, affinity: { pin: {} } }, 'replicas: cannot go with "affinity"'],
  [{ replicas: { count: 2 }, loadFactor: 2 }, 'replicas: cannot go with "loadFactor"'],
  [{ replicas: { count: 2 }, slowStart: '1m' }, 'replicas: cannot go with "slowStart"'],
  [{ replicas: { count: 2, writeMethods: 'get' } }, 'writeMethods: GET is a read'],
  [{ handoff: { window: '1m' }, affinity: { pin: {} } }, 'handoff: cannot go with "affinity"'],
  [{ flapping: {}, health: false }, 'flapping: needs health checks'],
])('refuses %j by name', (settings, message) => {
  expect(() => validateConfig({ listen: 80, pools: { app: pool(settings) } })).toThrow(message);
});

it('refuses the PROXY protocol unless it is told whom to trust', () => {
  const config = { listen: { address: 80, proxyProtocol: true }, pools: { app: pool() } };
  expect(() => validateConfig(config)).toThrow('proxyProtocol: needs trustedProxies');
  expect(() => validateConfig({ ...config, trustedProxies: ['10.0.0.0/8'] })).not.toThrow();
});

it('takes a majority as the write quorum', () => {
  const quorumOf = (count) =>
    validateConfig({ listen: 80, pools: { app: pool({ replicas: { count } }) } }).pools.app.replicas.writeQuorum;
  expect([2, 3, 4, 5].map(quorumOf)).toEqual([2, 2, 3, 3]);
});

it('refuses one cookie name for two pools, unless their hosts differ', () => {
  const pools = { one: pool(cookie()), two: pool(cookie()) };
  const check = (first, second) => () =>
    validateConfig({
      listen: 80,
      pools,
      routes: [
        { ...first, pool: 'one' },
        { ...second, pool: 'two' },
      ],
    });
  expect(check({ prefix: '/a' }, {})).toThrow('pool one may set this cookie on the same host');
  expect(check({ host: 'a.test' }, { host: 'b.test' })).not.toThrow();
  pools.one = pools.two = pool(cookie({ domain: 'site.test' }));
  expect(check({ host: 'a.site.test' }, { host: 'b.site.test' })).toThrow('pool one may set this cookie');
});
