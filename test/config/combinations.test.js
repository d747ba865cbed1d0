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
  [cookie({ name: 'sid' }), "name: this cookie is the pool's key"],
  [cookie({ path: '/; Domain=x' }), 'cookie.path:'],
  [{ loadFactor: 0.9 }, 'loadFactor: "0.9" is not a number from 1'],
  [{ slowStart: '1m', algorithm: 'jump' }, 'slowStart: under algorithm jump'],
  [{ flapping: {}, health: false }, 'flapping: needs health checks'],
])('refuses %j by name', (settings, message) => {
  expect(() => validateConfig({ listen: 80, pools: { app: pool(settings) } })).toThrow(message);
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
});
