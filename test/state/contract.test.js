import { randomUUID } from 'node:crypto';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { keys } from '../support/client.js';
import { startCluster, startRedis } from '../support/redis.js';
import { describeWith } from '../support/tools.js';
import { newPath, openFile } from './files.js';
import { digest, open, PINS, rebalance, votes } from './states.js';

const key = digest('key');

/** What every store does. */
function contract(openOne) {
  it('keeps the first claim, unless its holder is dead or the pin is put', async () => {
    const pins = (await openOne()).pins('app', PINS);
    const moves = [];
    pins.onMove = (_digest, id) => moves.push(id);
    expect(pins.peek(key)).toBeUndefined();
    expect(await pins.claim(key, 'a')).toBe('a');
    expect(await pins.claim(key, 'b')).toBe('a');
    expect(await pins.claim(key, 'b', 'c')).toBe('a');
    expect(await pins.claim(key, 'b', 'a')).toBe('b');
    expect(moves).toEqual(['b']);
    await pins.put(key, 'é *=');
    await expect.poll(() => pins.peek(key)).toBe('é *=');
  });

  it('finds a pin without making one', async () => {
    const pins = (await openOne()).pins('app', { ...PINS, max: 1 });
    expect(await pins.find(key)).toBeUndefined();
    expect(await pins.claim(key, 'a')).toBe('a');
    expect(await pins.find(key)).toBe('a');
  });

  it('keeps pools apart, and their pins through a change of settings', async () => {
    const store = await openOne();
    await store.pins('app', PINS).claim(key, 'a');
    expect(await store.pins('other', PINS).claim(key, 'b')).toBe('b');
    store.keepPins(new Set(['app']));
    expect(store.pins('app', { ...PINS, max: 10 }).peek(key)).toBe('a');
    // A file keeps those of a pool that the config lacks, as Redis does.
    expect(store.pins('other', PINS).peek(key)).toBe('fileUp' in store ? 'b' : undefined);
  });

  it('lets an idle pin go', async () => {
    const pins = (await openOne()).pins('app', { ...PINS, ttl: 100 });
    await pins.claim(key, 'a');
    await expect.poll(() => pins.claim(key, 'b'), { interval: 900 }).toBe('b');
  });

  it('holds no more pins in memory than it may', async () => {
    const pins = (await openOne()).pins('app', { ...PINS, max: 2 });
    for (const name of keys(3)) await pins.claim(digest(name), 'a');
    expect(keys(3).map((name) => pins.peek(digest(name)))).toEqual([undefined, 'a', 'a']);
    expect(pins.evictions).toBe(1);
  });

  it('drains, undrains, and forgets the drain of an upstream that has left', async () => {
    const store = await openOne();
    let changes = 0;
    store.onChange = () => changes++;
    for (const id of ['a', 'b']) expect(await store.drain('app', id, true)).toBe(true);
    expect([store.isDrained('app', 'a'), store.isDrained('other', 'a'), changes]).toEqual([true, false, 2]);
    await store.drain('app', 'a', false);
    expect(store.isDrained('app', 'a')).toBe(false);
    store.forget('app', 'b');
    store.announce({ votes: votes(['a']) });
    await expect.poll(() => store.isDrained('app', 'b')).toBe(false);
  });

  it('keeps the newest 100 rebalances', async () => {
    const store = await openOne();
    const all = keys(120).map((_, index) => rebalance(`f${index}`));
    for (const entry of all) store.record(entry);
    await store.drain('app', 'a', true);
    expect(store.history).toEqual(all.slice(20).reverse());
  });
}

/** What the stores of one fleet do together. */
function sharedContract(newFleet) {
  const openTwo = (config = newFleet()) => Promise.all([open(config), open(config)]);

  it('gives each raced key to one claim', async () => {
    const pins = (await openTwo()).map((store) => store.pins('app', PINS));
    const claim = (side) => Promise.all(keys(1000).map((name) => pins[side].claim(digest(name), `from-${side}`)));
    const [first, second] = await Promise.all([claim(0), claim(1)]);
    expect(first).toEqual(second);
  });

  it('shares moves, drains, reports and history, and says when an instance leaves', async () => {
    const [one, two] = await openTwo();
    for (const store of [one, two]) await store.pins('app', PINS).claim(key, 'a');
    await one.pins('app', PINS).put(key, 'b');
    one.announce({ votes: votes(['a'], ['b']) });
    for (const store of [one, two]) store.record(rebalance('same'));
    await one.drain('app', 'a', true);
    await two.drain('app', 'b', true);
    expect(two.pins('app', PINS).peek(key)).toBe('b');
    expect(two.isDrained('app', 'a')).toBe(true);
    expect(two.history).toEqual([rebalance('same')]);
    expect([...two.others]).toEqual([[one.id, { votes: votes(['a'], ['b']), state: [] }]]);
    await one.close();
    await two.drain('app', 'b', false);
    expect(two.others.size).toBe(0);
  });

  it('shares nothing with another prefix', async () => {
    const [one, two] = [await open(newFleet()), await open(newFleet())];
    await one.pins('app', PINS).claim(key, 'a');
    await one.drain('app', 'a', true);
    await two.drain('app', 'b', true);
    expect([await two.pins('app', PINS).claim(key, 'b'), two.isDrained('app', 'a')]).toEqual(['b', false]);
  });
}

describe('the memory store', () => contract(() => open()));
describe('the file store', () => contract(() => openFile(newPath())));

for (const [name, start] of Object.entries({ 'one server': startRedis, 'a Cluster of three': startCluster })) {
  describeWith(['redis-server'], `the Redis store on ${name}`, () => {
    const cleanUps = [];
    let redis;
    beforeAll(async () => {
      redis = await start({ defer: (cleanUp) => cleanUps.push(cleanUp) });
    });
    afterAll(() => Promise.all(cleanUps.map((cleanUp) => cleanUp())));
    const newFleet = () => ({ ...redis.config, prefix: randomUUID() });
    contract(() => open(newFleet()));
    sharedContract(newFleet);

    it('keeps pins on every node, even one that has forgotten its scripts', async () => {
      const pins = (await open(newFleet())).pins('app', PINS);
      for (const round of ['first', 'second']) {
        const nodes = redis.nodes ?? [redis];
        for (const node of nodes) await Promise.all([node.call('FLUSHALL'), node.call('SCRIPT', 'FLUSH')]);
        await Promise.all(keys(100, round).map((one) => pins.claim(digest(one), 'a')));
        for (const node of nodes) expect(await node.pinCount()).toBeGreaterThan(10);
      }
    });
  });
}
