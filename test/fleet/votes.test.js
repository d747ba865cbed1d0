import { expect, it } from 'vitest';
import { keys } from '../support/client.js';
import { startRedis } from '../support/redis.js';
import { FAST_CHECKS } from '../support/ringway.js';
import { describeWith } from '../support/tools.js';
import { startUpstream, startUpstreams } from '../support/upstreams.js';
import { answerEmpty, instanceConfig, route, startFleet } from './fleet.js';

/** Each instance checks a path of its own, so that their verdicts on "a" can disagree. */
async function fleetWithViews(size) {
  const [redis, b] = [await startRedis(), await startUpstream('b', answerEmpty)];
  const views = Array.from({ length: size }, () => ({ healthy: true }));
  const a = await startUpstream('a', ({ url }, response) =>
    response.writeHead(views[url.split('/check/')[1]]?.healthy === false ? 503 : 200, { 'Content-Length': 0 }).end(),
  );
  const configOf = (index) =>
    instanceConfig(redis.config, [a, b], { health: { ...FAST_CHECKS, path: `/check/${index}` } });
  return { views, fleet: await startFleet(...views.map((_, index) => configOf(index))) };
}

describeWith(['redis-server'], 'health in a fleet', () => {
  it('follows the majority', async () => {
    const { views, fleet } = await fleetWithViews(3);
    const before = await route(fleet[0], keys(100));
    expect(before).toContain('a');
    views[0].healthy = false;
    await expect.poll(async () => (await fleet[0].upstream('a')).reason).toMatch(/^up for 2 of 3 instances/);
    expect(await route(fleet[0], keys(100))).toEqual(before);
    expect(fleet.flatMap((instance) => instance.logs('rebalance'))).toEqual([]);

    views[1].healthy = false;
    await expect
      .poll(() => fleet[2].upstream('a'))
      .toMatchObject({ state: 'down', reason: '2 of 3 instances find it down' });
  });

  it('fails over where an instance cannot connect, and keeps its ring', async () => {
    const [redis, [a, b]] = [await startRedis(), await startUpstreams(2, answerEmpty)];
    const checkedEvery = (interval) => instanceConfig(redis.config, [a, b], { health: { ...FAST_CHECKS, interval } });
    // To the second, which does not check again, "a" stays up.
    const [cutOff] = await startFleet(checkedEvery('30ms'), checkedEvery('1h'));
    await a.stop();
    await expect.poll(async () => (await cutOff.upstream('a')).reason).toMatch(/^up for 1 of 2 instances/);
    expect(new Set(await route(cutOff, keys(100)))).toEqual(new Set(['b']));
    expect(cutOff.logs('this instance cannot reach an upstream that the others can')).toHaveLength(1);
    expect(cutOff.logs('rebalance')).toEqual([]);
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
