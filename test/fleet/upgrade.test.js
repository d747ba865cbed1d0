// The first release and this one on one Redis, as during a rolling upgrade.
import { beforeAll, describe, expect, it } from 'vitest';
import { startRedis } from '../support/redis.js';
import { releasedCli } from '../support/release.js';
import { FAST_CHECKS } from '../support/ringway.js';
import { AFFINITIES } from '../support/sessions.js';
import { until } from '../support/system.js';
import { describeWith } from '../support/tools.js';
import { startUpstreams } from '../support/upstreams.js';
import { homesOf, instanceConfig, met, startInstance, startLightInstance, users } from './fleet.js';

describeWith(['redis-server'], 'release bef9a74', () => {
  let cli;
  beforeAll(async () => {
    cli = await releasedCli('bef9a74');
  });

  it('counts the vote of an instance that publishes its layouts', async () => {
    const [redis, upstreams] = [await startRedis(), await startUpstreams(2)];
    const configOf = (listed, health = {}) =>
      instanceConfig(redis.config, listed, { handoff: { window: '1h' }, health });
    const next = await startLightInstance(configOf(upstreams));
    await next.reload(configOf(upstreams.slice(0, 1)));
    upstreams[0].healthy = false;
    const old = await startInstance(configOf(upstreams.slice(0, 1), { path: '/healthz' }), { cli });
    expect(JSON.stringify(await redis.call('HVALS', 'ringway:v1:{ringway}:reports'))).toContain('holders');
    await expect.poll(async () => (await old.upstream('a')).reason).toContain('up for 1 of 2');
  });

  describe.each(Object.entries(AFFINITIES))('with a %s', (_kind, affinity) => {
    async function begin(pool) {
      const [redis, upstreams] = [await startRedis(), await startUpstreams(4)];
      const [small, large] = [3, 4].map((count) =>
        instanceConfig(redis.config, upstreams.slice(0, count), { affinity, ...pool }),
      );
      const old = await startInstance(small, { cli });
      await until(() => old.metric('redis_up'));
      const browsers = users(80);
      const homes = await homesOf(old, browsers);
      await old.reload(large);
      return { upstreams, large, old, browsers, homes };
    }

    it('leaves sessions, drains and history that are read whole', async () => {
      const { large, old, browsers, homes } = await begin();
      await old.order('drain', 'a');
      await old.order('drain', 'a');
      const { rebalances } = await old.status();
      await old.stop('SIGTERM');
      const next = await startLightInstance(large);
      expect(await next.upstream('a')).toMatchObject({
        state: 'draining',
        doubt: expect.stringMatching(/from before/),
      });
      expect([rebalances.length, (await next.status()).rebalances]).toEqual([2, rebalances]);
      expect(await homesOf(next, browsers)).toEqual(homes);
    });

    it('shares sessions, moves, drains and votes, both ways', async () => {
      const { upstreams, large, old, browsers, homes } = await begin({ health: { ...FAST_CHECKS, path: '/healthz' } });
      const fleet = await met([old, await startLightInstance(large)]);
      const states = (id) => Promise.all(fleet.map(async (one) => (await one.upstream(id)).state));
      let expected = homes;
      for (const [index, id] of ['a', 'b'].entries()) {
        const [one, other] = [fleet[index], fleet[1 - index]];
        expect(await homesOf(other, browsers)).toEqual(expected);
        upstreams[index].healthy = false;
        await expect.poll(() => states(id)).toEqual(['down', 'down']);
        expected = await homesOf(one, browsers);
        upstreams[index].healthy = true;
        await expect.poll(() => states(id)).toEqual(['up', 'up']);
        await one.order('drain', id);
        await expect.poll(() => states(id)).toEqual(['draining', 'draining']);
        expect(await homesOf(other, browsers)).toEqual(expected);
        await other.order('undrain', id);
        await expect.poll(() => states(id)).toEqual(['up', 'up']);
      }
    });
  });
});
