import { expect, it } from 'vitest';
import { keys } from '../support/client.js';
import { startRedis } from '../support/redis.js';
import { CLI } from '../support/ringway.js';
import { freePort, startProcess, until } from '../support/system.js';
import { describeWith } from '../support/tools.js';
import { startUpstreams } from '../support/upstreams.js';
import {
  answerEmpty,
  instanceConfig,
  PINNED,
  route,
  startFleet,
  startInstance,
  startLightFleet,
  startLightInstance,
} from './fleet.js';

const DRAINS = 'ringway:v1:{ringway}:drains';

describeWith(['redis-server'], 'a drain in a fleet', () => {
  it('reaches every instance, and outlasts a flush and a restart of them all', async () => {
    const redis = await startRedis();
    const config = instanceConfig(redis.config, await startUpstreams(2, answerEmpty));
    const [one, two] = await startFleet(config, config);
    const used = async (instance) => [...new Set(await route(instance, keys(50)))].sort();
    expect(await one.order('drain', 'a')).toMatchObject({ state: 'draining', shared: true });
    await expect.poll(() => used(two)).toEqual(['b']);

    await redis.call('FLUSHALL');
    await expect.poll(() => redis.call('HKEYS', DRAINS)).toEqual(['app a']);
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

  it('ends once no running instance has the upstream, and not before', async () => {
    const [redis, [a, b, c]] = [await startRedis(), await startUpstreams(3, answerEmpty)];
    const listing = (...list) => instanceConfig(redis.config, list);
    const [old, other] = await startLightFleet(listing(a, b, c), listing(a, b));
    for (const id of ['b', 'c']) await old.order('drain', id);
    await old.close();
    const renewed = await startLightInstance(listing(a));
    expect(await redis.call('HLEN', DRAINS)).toBe(2);
    await expect.poll(() => redis.call('HKEYS', DRAINS)).toEqual(['app b']);
    await other.order('undrain', 'a');
    await renewed.order('undrain', 'a');
    await renewed.reload(listing(a, b, c));
    expect((await renewed.status()).pools[0].upstreams.map(({ state }) => state)).toEqual(['up', 'draining', 'up']);
  });

  it('is not taken as complete while another instance gives the upstream new keys', async () => {
    const [redis, [a, b]] = [await startRedis(), await startUpstreams(2, answerEmpty)];
    const listing = (...list) => instanceConfig(redis.config, list, PINNED);
    const drained = listing({ ...a.entry, drain: true }, b);
    const [one, two] = await startLightFleet(drained, listing(a, b));
    await expect.poll(async () => (await one.upstream('a')).doubt).toMatch(/^instance \S+ is not draining it/);
    await two.reload(drained);
    await expect.poll(async () => (await one.upstream('a')).doubt).toBeUndefined();
  });

  it.each(['SIGTERM', 'SIGKILL'])('waits out the sessions of an instance that got %s', async (signal) => {
    const [redis, upstreams] = [await startRedis(), await startUpstreams(3, answerEmpty)];
    const withTtl = (ttl) => instanceConfig(redis.config, upstreams, { affinity: { pin: { ttl } } });
    const [first] = await startFleet(withTtl('30m'));
    await first.order('drain', 'b');
    await route(first, keys(40));
    await first.order('drain', 'b');
    await first.stop(signal);
    const second = await startLightInstance(withTtl('30m'));
    await second.order('drain', 'a');
    await until(async () => (await second.status()).replicas.length === 1);
    expect(await second.command('drain', 'a', '--wait', '--timeout', '100ms')).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/an instance that has stopped.*30m/),
    });
    expect((await second.upstream('b')).doubt).toBeUndefined();
    await second.reload(withTtl('1s'));
    expect(await second.command('drain', 'a', '--wait', '--timeout', '30s')).toMatchObject({ code: 0 });
  });

  it("waits out a stopped instance's sessions by the longest ttl in the fleet", async () => {
    const [redis, upstreams] = [await startRedis(), await startUpstreams(2, answerEmpty)];
    const withTtl = (ttl) => instanceConfig(redis.config, upstreams, { affinity: { pin: { ttl } } });
    const [brief, lasting] = await startLightFleet(withTtl('1s'), withTtl('30m'));
    await route(lasting, keys(20));
    await lasting.close();
    await startLightInstance(withTtl('30m'));
    await brief.order('drain', 'a');
    await expect.poll(async () => (await brief.upstream('a')).doubt).toMatch(/has stopped.*30m/);
  });

  it('waits out the sessions of an instance that has dropped the pool', async () => {
    const redis = await startRedis();
    const config = instanceConfig(redis.config, await startUpstreams(2, answerEmpty), PINNED);
    const [one, two] = await startLightFleet(config, config);
    await route(two, keys(20));
    await two.reload({ ...config, pools: { renamed: config.pools.app } });
    await until(async () => (await one.status()).replicas[1].fingerprints.renamed);
    expect((await one.order('drain', 'a')).doubt).toMatch(/has stopped/);
  });

  it('is waited for through a restart of the instance that is asked', async () => {
    const [redis, upstreams, listen] = [await startRedis(), await startUpstreams(2, answerEmpty), await freePort()];
    const withTtl = (ttl) => {
      const config = instanceConfig(redis.config, upstreams, { affinity: { pin: { ttl } } });
      return { ...config, admin: { ...config.admin, listen: `127.0.0.1:${listen}` } };
    };
    const first = await startInstance(withTtl('30m'));
    await route(first, keys(20));
    const waiting = startProcess(process.execPath, [CLI, 'drain', 'a', '--wait', '-c', first.file]);
    await until(() => waiting.stderr.includes('Waiting'));
    await first.stop('SIGTERM');
    await until(() => waiting.stderr.includes('no answer'));
    await startInstance(withTtl('100ms'));
    expect(await waiting.exited, waiting.stderr).toBe(0);
  });

  it('is in doubt after Redis has lost its records', async () => {
    const redis = await startRedis();
    const [instance] = await startLightFleet(instanceConfig(redis.config, await startUpstreams(2), PINNED));
    await instance.order('drain', 'a');
    await expect.poll(async () => (await instance.upstream('a')).doubt).toBeUndefined();
    await redis.call('FLUSHALL');
    await expect.poll(async () => (await instance.upstream('a')).doubt).toMatch(/sessions from before/);
  });
});
