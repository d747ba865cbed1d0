import { readFileSync, writeFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { MOST_DONE } from '../../src/state/ledger.js';
import { dataFile, newPath, openFile, restart } from '../state/files.js';
import { open } from '../state/states.js';
import { startCluster, startRedis } from '../support/redis.js';
import { describeWith } from '../support/tools.js';

const put = (ledger, name, to, shelf = 'owed', from = '') => ledger.swap({ name, from, to, shelf, durable: true });
const get = async (ledger, name) => (await ledger.swap({ name, from: '', to: '', shelf: 'busy' })).text;

async function scanned(ledger) {
  const records = [];
  for await (const page of ledger.scan()) records.push(...page.records);
  return Object.fromEntries(records);
}

function contract(openOne) {
  it('swaps only what is as expected, under the same atlas, and counts what is owed', async () => {
    const state = await openOne();
    const ledger = state.ledger('app');
    const { stamp } = await put(ledger, 'atlas', 'one', 'pool');
    expect(await put(ledger, 'a', 'é')).toMatchObject({ outcome: 'swapped', text: 'é', stamp, owed: 1 });
    expect(await put(ledger, 'a', 'other')).toMatchObject({ outcome: 'stale', text: 'é', owed: 1 });
    await put(ledger, 'b', 'busy', 'busy');
    await put(ledger, 'c', 'done', 'done');
    expect([await scanned(ledger), await get(ledger, 'c'), await get(state.ledger('other'), 'a')]).toEqual([
      { a: 'é', b: 'busy' },
      'done',
      '',
    ]);
    await put(ledger, 'atlas', 'two', 'pool', 'one');
    expect((await ledger.swap({ name: 'a', from: 'é', to: '', shelf: 'busy', stamp })).outcome).toBe('stale');
    expect((await put(ledger, 'c', 'again', 'owed', 'done')).owed).toBe(2);
    expect((await put(ledger, 'a', 'done', 'done', 'é')).owed).toBe(1);
    expect((await put(ledger, 'c', '', 'owed', 'again')).owed).toBe(0);
    expect([await scanned(ledger), await get(ledger, 'c')]).toEqual([{ b: 'busy' }, '']);
    expect(Math.abs(ledger.now() - Date.now())).toBeLessThan(5000);
  });
}

describe('in memory', () => {
  contract(() => open());

  it('forgets the oldest finished deletes', async () => {
    const ledger = (await open()).ledger('app');
    for (let at = 0; at <= MOST_DONE; at++) void put(ledger, `${at}`, 'done', 'done');
    expect([await get(ledger, '0'), await get(ledger, '2000')]).toEqual(['', 'done']);
  });
});

describe('in a file', () => {
  contract(() => openFile(newPath()));

  it('outlasts a restart, and begins a new epoch without its keys after damage', async () => {
    const first = await openFile(newPath());
    const { epoch } = await put(first.ledger('app'), 'atlas', 'map', 'pool');
    await put(first.ledger('app'), 'a', 'kept');
    await put(first.ledger('app'), 'b', 'gone');
    await put(first.ledger('app'), 'b', '', 'busy', 'gone');
    const second = await restart(first);
    expect(await scanned(second.ledger('app'))).toEqual({ a: 'kept' });
    expect(await put(second.ledger('app'), 'c', 'to be damaged')).toMatchObject({ epoch, owed: 2 });
    await second.close();
    const third = await openFile(second.path);
    await third.close();
    const table = dataFile(third.path, /\.ldb$/);
    writeFileSync(table, readFileSync(table, 'latin1').replace('to be damaged', 'is now broken'), 'latin1');
    const ledger = (await openFile(third.path)).ledger('app');
    expect([await scanned(ledger), await get(ledger, 'atlas')]).toEqual([{}, 'map']);
    expect((await put(ledger, 'd', 'new')).epoch).toBeGreaterThan(epoch);
  });
});

describeWith(['redis-server'], 'in Redis', () => {
  contract(async () => open((await startRedis()).config));

  it('drops its keys, and keeps its atlas, when Redis has gone back in time', async () => {
    const redis = await startRedis();
    const ledger = (await open(redis.config)).ledger('app');
    const key = 'ringway:v1:{ringway:app}:ledger';
    await put(ledger, 'atlas', 'map', 'pool');
    const { epoch } = await put(ledger, 'a', 'old');
    await redis.call('COPY', key, 'earlier');
    expect(await redis.call('HMGET', key, 'atlas', 'a', '=owed')).toEqual(['pmap', 'oold', '1']);
    await put(ledger, 'a', 'new', 'owed', 'old');
    await redis.call('RENAME', 'earlier', key);
    const answer = await put(ledger, 'b', 'later');
    expect([answer.epoch > epoch, answer.owed, await get(ledger, 'a'), await get(ledger, 'atlas')]).toEqual([
      true,
      1,
      '',
      'map',
    ]);
  });

  it('is read, and changes nothing, while Redis is full', async () => {
    const redis = await startRedis();
    const ledger = (await open(redis.config)).ledger('app');
    await put(ledger, 'a', 'old');
    await redis.call('CONFIG', 'SET', 'maxmemory', '1');
    expect([await put(ledger, 'a', 'new', 'owed', 'old'), await get(ledger, 'a')]).toEqual([undefined, 'old']);
  });
});

describeWith(['redis-server'], 'in a Cluster', () => contract(async () => open((await startCluster()).config)));
