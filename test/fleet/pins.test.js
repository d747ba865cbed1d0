import { expect, it } from 'vitest';
import { keys, request } from '../support/client.js';
import { head, open } from '../support/raw.js';
import { startRedis } from '../support/redis.js';
import { inOneTurn, until } from '../support/system.js';
import { describeWith } from '../support/tools.js';
import { startUpstreams } from '../support/upstreams.js';
import { answerEmpty, instanceConfig, PINNED, route, startFleet } from './fleet.js';

/** Two instances, of which one would give every new key to a, and the other to b. */
async function opposedPair(redis, [a, b], pool = PINNED, top = {}) {
  const drained = ({ entry }) => ({ ...entry, drain: true });
  const lists = [
    [a, drained(b)],
    [drained(a), b],
  ];
  return startFleet(...lists.map((list) => instanceConfig(redis.config, list, pool, top)));
}

describeWith(['redis-server'], 'pins in a fleet', () => {
  it('go to one claim when two instances race, at one round trip per key per instance', async () => {
    const redis = await startRedis();
    const [one, two] = await opposedPair(redis, await startUpstreams(2, answerEmpty));
    const users = keys(500);
    const [first, second, third] = await Promise.all([route(one, users), route(two, users), route(one, users)]);
    expect([second, third]).toEqual([first, first]);
    for (const instance of [one, two]) expect(await route(instance, users)).toEqual(first);
    // Only the pin script calls GET, once a run.
    expect([await redis.calls('get'), await redis.calls('set')]).toEqual([1000, 500]);
  });

  it('are refreshed in batches, so that those in use outlive their ttl', async () => {
    const [redis, upstreams] = [await startRedis(), await startUpstreams(2, answerEmpty)];
    const [instance] = await startFleet(instanceConfig(redis.config, upstreams, { affinity: { pin: { ttl: '6s' } } }));
    const users = keys(1000);
    const reads = async () => Number(/total_reads_processed:(\d+)/.exec(await redis.call('INFO', 'stats'))[1]);
    await route(instance, users);
    const [key] = await redis.call('KEYS', '*:pin:*');
    const [expiry, readsBefore] = [await redis.call('PEXPIRETIME', key), await reads()];
    await expect
      .poll(async () => (await route(instance, users)) && redis.calls('get'), { interval: 400 })
      .toBeGreaterThanOrEqual(2000);
    expect((await reads()) - readsBefore).toBeLessThan(300);
    await expect
      .poll(async () => (await route(instance, users)) && redis.call('PEXPIRETIME', key))
      .toBeGreaterThan(expiry);
  });

  it.each([1, 2])(
    'learnt from Set-Cookie are stored before the response goes out, with workers: %i',
    async (workers) => {
      const redis = await startRedis();
      const upstreams = await startUpstreams(2, ({ url }, response) => {
        if (url === '/login') response.setHeader('Set-Cookie', 'sid=fresh; Path=/');
        response.end();
      });
      const [one, two] = await opposedPair(redis, upstreams, { ...PINNED, key: { cookie: 'sid' } }, { workers });
      // Scripts wait while writes are paused, and reads go on.
      await redis.call('CLIENT', 'PAUSE', 1000, 'WRITE');
      const login = await request(one.port, { path: '/login' });
      expect([login.headers['x-upstream'], await redis.call('KEYS', '*:pin:*')]).toEqual(['a', [expect.any(String)]]);
      for (const { port } of [two, two, one, one])
        expect((await request(port, { headers: { cookie: 'sid=fresh' } })).headers['x-upstream']).toBe('a');
    },
  );

  it('that one instance moves are followed at once by another, which could still reach the old holder', async () => {
    const [redis, [a, b]] = [await startRedis(), await startUpstreams(2, answerEmpty)];
    const [one, two] = await opposedPair(redis, [a, b]);
    for (const user of keys(3)) {
      await until(async () => (await one.upstream('a')).state === 'up');
      expect(await route(one, [user])).toEqual(['a']);
      await a.stop();
      expect(await route(two, [user])).toEqual(['b']);
      await a.start();
      expect(await route(one, [user])).toEqual(['b']);
    }
  });

  it('move without waiting long for a frozen instance, which follows as it wakes', async () => {
    const [redis, [a, b]] = [await startRedis(), await startUpstreams(2, answerEmpty)];
    const [one, two] = await opposedPair(redis, [a, b]);
    const wire = open(one.port);
    const ask = async () => (await wire.send(head('HEAD /', 'X-User: user')).head()).fields['x-upstream'];
    expect(await ask()).toBe('a');
    await a.stop();
    let asked;
    await inOneTurn(one, async () => {
      expect(await route(two, ['user'])).toEqual(['b']);
      expect((await two.status()).replicas).toHaveLength(2);
      await a.start();
      asked = ask();
    });
    expect(await asked).toBe('b');
  });
});
