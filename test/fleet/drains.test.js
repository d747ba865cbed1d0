import { expect, it } from 'vitest';
import { keys } from '../support/client.js';
import { startRedis } from '../support/redis.js';
import { describeWith } from '../support/tools.js';
import { startUpstreams } from '../support/upstreams.js';
import { answerEmpty, instanceConfig, route, startFleet, startInstance } from './fleet.js';

describeWith(['redis-server'], 'a drain in a fleet', () => {
  it('reaches every instance, and outlasts a flush and a restart of them all', async () => {
    const redis = await startRedis();
    const config = instanceConfig(redis.config, await startUpstreams(2, answerEmpty));
    const [one, two] = await startFleet(config, config);
    const used = async (instance) => [...new Set(await route(instance, keys(50)))].sort();
    expect(await one.order('drain', 'a')).toMatchObject({ state: 'draining', shared: true });
    await expect.poll(() => used(two)).toEqual(['b']);

    await redis.call('FLUSHALL');
    await expect.poll(() => redis.call('HKEYS', 'ringway:v1:{ringway}:drains')).toEqual(['app a']);
    expect([one, two].map((instance) => instance.logs('rebalance').length)).toEqual([1, 1]);
    await Promise.all([one.stop(), two.stop()]);
    const later = await startInstance(config);
    await expect.poll(() => used(later)).toEqual(['b']);
    await later.order('undrain', 'a');
    expect(await used(later)).toEqual(['a', 'b']);
  });

  it("waits for another instance's sessions", async () => {
    const [redis, upstreams] = [await startRedis(), await startUpstreams(2, answerEmpty)];
    const withTtl = (ttl) => instanceConfig(redis.config, upstreams, { affinity: { pin: { ttl } } });
    const [idle, busy] = await startFleet(withTtl('30m'), withTtl('30m'));
    const held = (await route(busy, keys(40))).filter((id) => id === 'a').length;
    await idle.order('drain', 'a');
    await expect.poll(async () => (await idle.upstream('a')).sessions).toBe(held);
    const refused = await idle.command('drain', 'a', '--wait', '--timeout', '100ms');
    expect(refused).toMatchObject({ code: 1, stderr: expect.stringContaining(`${held} sessions`) });
    await busy.reload(withTtl('100ms'));
    expect(await idle.command('drain', 'a', '--wait', '--timeout', '30s')).toMatchObject({ code: 0 });
  });
});
