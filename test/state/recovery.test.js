import { expect, it, onTestFinished, vi } from 'vitest';
import { CachedPins } from '../../src/state/cached-pins.js';
import { keys } from '../support/client.js';
import { startRedis } from '../support/redis.js';
import { until } from '../support/system.js';
import { describeWith } from '../support/tools.js';
import { digest, open, PINS, rebalance, votes } from './states.js';

it('finishes a resync in which one batch fails', async () => {
  const stored = new Set();
  let failures = 0;
  const send = async (requests) =>
    failures-- > 0 ? [] : requests.map(([key, id]) => stored.add(key) && ['stored', id, 0]);
  const pins = new CachedPins(PINS, { available: true, send });
  for (const key of keys(1200)) await pins.claim(digest(key), 'a');
  stored.clear();
  failures = 1;
  void pins.resync(true);
  await expect.poll(() => stored.size).toBe(1200);
});

describeWith(['redis-server'], 'the Redis state', () => {
  it('corrects a Redis that comes back with an old snapshot', async () => {
    const redis = await startRedis();
    const state = await open(redis.config);
    await state.drain('app', 'lifted', true);
    await redis.call('SAVE');
    await state.drain('app', 'lifted', false);
    await state.drain('app', 'later', true);
    await state.pins('app', PINS).claim(digest('key'), 'a');
    await redis.kill();
    await redis.start();
    await expect.poll(() => redis.call('HKEYS', 'ringway:v1:{ringway}:drains')).toEqual(['app later']);
    await expect.poll(redis.pinCount).toBe(1);
  });

  it('keeps the newer of two moves, in whichever order it hears of them', async () => {
    const pins = (await open((await startRedis()).config)).pins('app', PINS);
    const holders = [2000, 1000, 3000].map(
      (at) => pins.hear(digest('key'), `at-${at}`, at) ?? pins.peek(digest('key')),
    );
    expect(holders).toEqual(['at-2000', 'at-2000', 'at-3000']);
  });

  it("does not count an outage towards the absence that ends an upstream's drain", async () => {
    const redis = await startRedis();
    const state = await open(redis.config);
    state.announce({ votes: votes(['a']) });
    await state.drain('app', 'b', true);
    await redis.kill();
    await until(() => !state.up);
    const now = performance.now.bind(performance);
    const clock = vi.spyOn(performance, 'now').mockImplementation(() => now() + 10_000);
    onTestFinished(() => clock.mockRestore());
    await redis.start();
    await until(() => state.up);
    for (const _beat of [1, 2]) await state.sync();
    expect(state.isDrained('app', 'b')).toBe(true);
  });

  it('remembers a bounded number of former instances, and says from when', async () => {
    const redis = await startRedis();
    const [seen, last] = ['seen', 'last'].map((name) => `ringway:v1:{ringway}:${name}`);
    const began = Date.now() - 200_000;
    await open(redis.config);
    await redis.call('HSET', 'ringway:v1:{ringway}:meta', 'since', began - 1);
    const ids = Array.from({ length: 130 }, (_, at) => `old-${at}`);
    const parts = (id) => [`${id} votes`, JSON.stringify(votes([id])), `${id} state`, '[]'];
    await redis.call('HSET', last, ...ids.flatMap(parts));
    await redis.call('ZADD', seen, ...ids.flatMap((id, at) => [began + at * 1000, id]));
    const { past } = await open(redis.config);
    expect(past.former).toHaveLength(100);
    expect(past.former.flatMap(({ report }) => report.votes[0]?.up ?? [])).toEqual(ids.slice(-10).reverse());
    expect(past.since).toBeGreaterThan(began + 29_000);
    expect([past.beganEmpty, await redis.call('HLEN', last)]).toEqual([false, 110]);
  });

  it("keeps the others' votes and the history through a flush", async () => {
    const redis = await startRedis();
    const [one, two] = [await open(redis.config), await open(redis.config)];
    two.announce({ votes: votes(['a']) });
    two.record(rebalance('new'));
    await until(() => one.others.size === 1);
    const sizes = new Set();
    one.onChange = () => sizes.add(one.others.size);
    await redis.call('FLUSHALL');
    await one.drain('app', 'a', true);
    const late = await open(redis.config);
    await expect.poll(() => [late.others.size, late.history]).toEqual([1, [rebalance('new')]]);
    expect([...sizes]).toEqual([1]);
  });

  it('reports again when the answer that it had been dropped is lost', async () => {
    const redis = await startRedis();
    const state = await open({ ...redis.config, timeout: '200ms' });
    const reports = 'ringway:v1:{ringway}:reports';
    state.announce({ votes: votes(['a']) });
    await until(() => redis.call('HLEN', reports));
    await redis.call('DEL', reports);
    redis.freeze();
    await until(() => !state.up);
    redis.thaw();
    await expect.poll(() => redis.call('HLEN', reports)).toBe(1);
  });

  it('stops waiting in an outage, and afterwards sends its drains and moves and gives up its guesses', async () => {
    const redis = await startRedis();
    const [known, moved] = [digest('known elsewhere'), digest('moved')];
    const other = await open(redis.config);
    for (const key of [known, moved]) await other.pins('app', PINS).claim(key, 'a');
    const state = await open({ ...redis.config, timeout: '200ms' });
    const pins = state.pins('app', PINS);
    redis.freeze();
    await until(() => !state.up);
    expect([pins.claim(known, 'b'), pins.put(moved, 'c')]).toEqual(['b', undefined]);
    expect(await state.drain('app', 'a', true)).toBe(false);
    redis.thaw();
    await expect
      .poll(() => [pins.peek(known), other.pins('app', PINS).peek(moved), other.isDrained('app', 'a')])
      .toEqual(['a', 'c', true]);
  });

  it('records a change again when it is made again much later', async () => {
    const redis = await startRedis();
    const state = await open(redis.config);
    for (const time of ['2026-01-01T00:00:00.000Z', '2026-01-02T00:00:00.000Z']) {
      state.record({ ...rebalance('new'), time });
      await state.drain('app', 'a', true);
      await redis.call('HINCRBY', 'ringway:v1:{ringway}:meta', 'time app', -86_400_000);
    }
    expect(state.history).toHaveLength(2);
  });
});
