import { expect, it } from 'vitest';
import { keys } from '../support/client.js';
import { startRedis } from '../support/redis.js';
import { FAST_CHECKS } from '../support/ringway.js';
import { describeWith } from '../support/tools.js';
import { startUpstream, startUpstreams } from '../support/upstreams.js';
import { answerEmpty, instanceConfig, route, startFleet } from './fleet.js';

/** Each instance reaches "a" at an address of its own, so that their checks can disagree. */
async function fleetWithViews(size) {
  const [redis, b] = [await startRedis(), await startUpstream('b', answerEmpty)];
  const views = await Promise.all(Array.from({ length: size }, () => startUpstream('a', answerEmpty)));
  const pool = { health: { ...FAST_CHECKS, path: '/healthz' } };
  return { views, fleet: await startFleet(...views.map((a) => instanceConfig(redis.config, [a, b], pool))) };
}

describeWith(['redis-server'], 'health in a fleet', () => {
  it('follows the majority, and fails over where an instance cannot connect', async () => {
    const { views, fleet } = await fleetWithViews(3);
    const before = await route(fleet[0], keys(100));
    expect(before).toContain('a');
    views[0].healthy = false;
    await expect.poll(async () => (await fleet[0].upstream('a')).reason).toMatch(/^up for 2 of 3 instances/);
    expect(await route(fleet[0], keys(100))).toEqual(before);

    await views[0].stop();
    expect(new Set(await route(fleet[0], keys(100)))).toEqual(new Set(['b']));
    expect(await route(fleet[1], keys(100))).toEqual(before);
    expect(fleet.flatMap((instance) => instance.logs('rebalance'))).toEqual([]);

    views[1].healthy = false;
    await expect
      .poll(() => fleet[2].upstream('a'))
      .toMatchObject({ state: 'down', reason: '2 of 3 instances find it down' });
  });

  it("takes a tie as up, until the silent instance's vote expires", async () => {
    const { views, fleet } = await fleetWithViews(2);
    views[0].healthy = false;
    await expect.poll(async () => (await fleet[0].upstream('a')).reason).toMatch(/^up for 1 of 2 instances/);
    fleet[1].child.kill('SIGSTOP');
    await expect.poll(async () => (await fleet[0].upstream('a')).state).toBe('down');
    fleet[1].child.kill('SIGCONT');
    await expect.poll(async () => (await fleet[0].upstream('a')).state).toBe('up');
  });

  it('shows instances that disagree, and one history', async () => {
    const [redis, upstreams] = [await startRedis(), await startUpstreams(3)];
    const [small, large] = [2, 3].map((count) => instanceConfig(redis.config, upstreams.slice(0, count)));
    const [one, two] = await startFleet(small, small);
    const agreement = async (instance) => (await instance.status()).replicas.map(({ agrees }) => agrees);
    await one.reload(large);
    await expect.poll(() => agreement(two)).toEqual([true, false]);
    expect((await two.command('status')).stdout).toMatch(/1 routing differently.*DISAGREES.*\+c/s);
    await two.reload(large);
    for (const instance of [one, two]) await expect.poll(() => agreement(instance)).toEqual([true, true]);
    const { rebalances } = await one.status();
    expect(rebalances).toMatchObject([{ joined: ['c'] }]);
    expect((await two.status()).rebalances).toEqual(rebalances);
  });
});
