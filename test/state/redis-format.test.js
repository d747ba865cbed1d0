import { expect, it } from 'vitest';
import { startRedis } from '../support/redis.js';
import { describeWith } from '../support/tools.js';
import { digest, open, PINS, rebalance, votes } from './states.js';

const FLEET = 'ringway:v1:{ringway}:';
const NAMES = ['meta', 'alive', 'reports', 'changed', 'drains', 'history', 'moves', 'seen', 'last'];
const ALICE = 'ringway:v1:pin:app:K9gGyX8OAK8aH8Myj6djqQ';
const MOVED = `ringway:v1:moved:{${ALICE}}`;
const everyKey = (...rest) => NAMES.map((name) => [rest[0], FLEET + name, ...rest.slice(1)]);

describeWith(['redis-server'], 'version 1 of the stored format', () => {
  // Running fleets hold data like this. Changing these literals means a new version.
  it('is read as it was first written', async () => {
    const redis = await startRedis();
    const history =
      '{"time":"2026-01-02T03:04:05.000Z","pool":"app","reason":"config","joined":["d"],"left":[],"reweighted":[],' +
      '"moved":0.25,"exact":true,"remappedKeys":1,"activeKeys":4,"transfers":[{"from":"a","to":"d","share":0.25}],' +
      '"from":"old","to":"new","later":1}';
    const state = '[{"pool":"app","fingerprint":"new","draining":[{"id":"b","sessions":3,"inFlight":1}]}]';
    for (const command of [
      ['SET', ALICE, 'c'],
      ['HSET', `${FLEET}meta`, 'epoch', 'first', 'version', 3],
      ['ZADD', `${FLEET}alive`, Date.now() + 4000, 'old-1'],
      ['HSET', `${FLEET}reports`, 'old-1 votes', '[{"pool":"app","up":["a"],"down":["c"],"unchecked":[]}]'],
      ['HSET', `${FLEET}reports`, 'old-1 state', state],
      ['ZADD', `${FLEET}changed`, 1, 'old-1 votes', 2, 'old-1 state'],
      ['HSET', `${FLEET}drains`, 'app b', 1767323045000],
      ['ZADD', `${FLEET}history`, 3, history],
    ])
      await redis.call(...command);
    const store = await open(redis.config);
    const pins = store.pins('app', PINS);
    expect(store.others.get('old-1')).toEqual({ votes: votes(['a'], ['c']), state: JSON.parse(state) });
    expect(store.isDrained('app', 'b')).toBe(true);
    expect(store.history).toEqual([rebalance('new')]);
    expect(await pins.claim(digest('alice'), 'a')).toBe('c');

    const add = "redis.call('ZADD', KEYS[2], redis.call('HINCRBY', KEYS[1], 'version', 1), ARGV[1])";
    const move = '{"by":"old-1","moves":[["app","K9gGyX8OAK8aH8Myj6djqQ","d"]]}';
    await redis.call('EVAL', add, 2, `${FLEET}meta`, `${FLEET}moves`, move);
    await expect.poll(() => pins.peek(digest('alice'))).toBe('d');
  });

  it('has only the documented keys, and each expires', async () => {
    const redis = await startRedis();
    const store = await open(redis.config);
    for (const id of ['a', 'b']) await store.pins('app', PINS).put(digest('alice'), id);
    store.announce({ votes: votes(['a']) });
    store.record(rebalance('new'));
    await store.drain('app', 'a', true);
    const stored = await redis.call('KEYS', '*');
    expect(stored.sort()).toEqual([ALICE, MOVED, ...NAMES.map((name) => FLEET + name)].sort());
    for (const key of stored) expect(await redis.call('PTTL', key)).toBeGreaterThan(0);
  });

  it.each([
    [
      'strings',
      [...everyKey('SET', 'junk'), ['SET', ALICE, 'a\r\nb'], ['SET', MOVED, 'junk'], ['SET', `${FLEET}probe`, 'junk']],
    ],
    ['lists', [...everyKey('RPUSH', 'junk'), ['RPUSH', ALICE, 'junk'], ['RPUSH', `${FLEET}probe`, 'junk']]],
    ['a version too large to count on', [['HSET', `${FLEET}meta`, 'epoch', 'e', 'version', '9'.repeat(30)]]],
    ['an epoch that is not text', [['HSET', `${FLEET}meta`, 'epoch', Buffer.of(255), 'version', '07']]],
    [
      'members of the right types',
      [
        ['HSET', `${FLEET}meta`, 'epoch', 'e', 'version', 9, 'ring app', 'new', 'time app', 'junk'],
        ['ZADD', `${FLEET}alive`, '+inf', 'ghost', Date.now(), '<b>'],
        ['HSET', `${FLEET}reports`, 'ghost votes', JSON.stringify(votes([], ['a'])), '<b> state', '{', 'x', 'null'],
        ['ZADD', `${FLEET}changed`, 1, 'ghost votes', 2, '<b> state', 3, 'x', 4, 'x __proto__'],
        ['HSET', `${FLEET}meta`, 'mark', 9, 'kept', 'x', 'at', 'x', 'since', '9'.repeat(400), 'earlier', ''],
        ['ZADD', `${FLEET}seen`, '-inf', 'ancient', 1, '<b>', 2, 'ghost', '+inf', 'future'],
        ['HSET', `${FLEET}last`, 'ghost votes', '{', 'ghost state', 'null'],
        ['HSET', MOVED, 'id', 'z', 'at', '9'.repeat(400)],
        ['HSET', `${FLEET}drains`, '', ''],
        ['ZADD', `${FLEET}history`, 1, '{', 2, '{"pool":7}', '+inf', JSON.stringify(rebalance('future'))],
        ['ZADD', `${FLEET}moves`, 11, '[]', 12, '{"by":"x","moves":[["app","short","a"]]}'],
        ['SET', ALICE, 'x'.repeat(5000)],
      ],
    ],
  ])('works on when its keys hold garbage: %s', async (_name, commands) => {
    const redis = await startRedis();
    for (const command of commands) await redis.call(...command);
    const [one, two] = [await open(redis.config), await open(redis.config)];
    expect(await one.pins('app', PINS).claim(digest('alice'), 'a')).toBe('a');
    expect(await two.pins('app', PINS).claim(digest('alice'), 'b')).toBe('a');
    one.announce({ votes: votes(['a']) });
    one.record(rebalance('new'));
    expect([await one.drain('app', 'a', true), await two.drain('app', 'b', true)]).toEqual([true, true]);
    expect([two.isDrained('app', 'a'), [...two.others.keys()], two.history]).toEqual([
      true,
      [one.id],
      [rebalance('new')],
    ]);
  });
});
