import { expect, it } from 'vitest';
import { startRedis } from '../support/redis.js';
import { describeWith } from '../support/tools.js';
import { digest, open, PINS } from './states.js';

describeWith(['redis-server'], 'a pin in Redis', () => {
  it('is found by another instance, and looking for one writes nothing', async () => {
    const redis = await startRedis();
    const [one, two] = [await open(redis.config), await open(redis.config)].map((state) => state.pins('app', PINS));
    await one.claim(digest('key'), 'a');
    expect([await two.find(digest('key')), await two.find(digest('other')), await redis.pinCount()]).toEqual([
      'a',
      undefined,
      1,
    ]);
  });

  it.each(['a', 'b'])('gets its whole time again when another instance would give it to %s', async (offered) => {
    const redis = await startRedis();
    const [one, two] = [await open(redis.config), await open(redis.config)].map((state) => state.pins('app', PINS));
    await one.claim(digest('key'), 'a');
    const [name] = await redis.call('KEYS', '*:pin:*');
    // Its use may go unreported for a quarter of its time.
    expect(await redis.call('PTTL', name)).toBeGreaterThan(PINS.ttl);
    await redis.call('PEXPIRE', name, PINS.ttl / 2);
    expect(await two.claim(digest('key'), offered)).toBe('a');
    expect(await redis.call('PTTL', name)).toBeGreaterThan(PINS.ttl / 2);
  });
});
