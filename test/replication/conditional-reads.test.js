import { expect, it } from 'vitest';
import { answering, handedOn, poolOf } from './validating.js';

async function replicated(readQuorum = 2) {
  const pool = await poolOf(3, { replicas: { count: 3, readQuorum, version: 'X-Version' } });
  await pool.list();
  return pool;
}

const CASES = [
  [{ 'If-Match': '"2"' }, 200],
  [{ 'If-Match': '"1"' }, 412],
  [{ 'If-None-Match': '"2"' }, 304],
  [{ 'If-None-Match': '"1"' }, 200],
  [{ Range: 'bytes=0-0' }, 206],
  [{ Range: 'bytes=9-' }, 416],
];

async function expectJudgedAgainstSecond({ send, copies }) {
  for (const [headers, status] of CASES) {
    const body = status < 300 ? '2' : '';
    expect(await send('GET', headers), JSON.stringify([headers, copies()])).toMatchObject({ status, body });
  }
}

it('judges a read against the copy of a previous owner, past stores that answer 412 for having none', async () => {
  const pool = await handedOn(3);
  const none = undefined;
  for (const objects of [
    [none, none, '2'],
    [none, '2', '1'],
    ['2', '1', '1'],
  ]) {
    pool.hold(...objects);
    await expectJudgedAgainstSecond(pool);
  }
  pool.hold();
  expect(await pool.status('GET', { 'If-Match': '*' })).toBe(412);
  pool.stores[0].instead = answering(404);
  expect(await pool.status('GET', { 'If-Match': '*' })).toBe(404);
});

it("judges a read against another replica's copy when the owner has none", async () => {
  const pool = await replicated(1);
  pool.hold(undefined, undefined, '2');
  await expectJudgedAgainstSecond(pool);
});

it('judges a read against the newest copy of a quorum, though a 304, 412 or 416 has no version', async () => {
  const pool = await replicated();
  for (const objects of [
    ['1', '2', '2'],
    ['2', '1', '2'],
    [undefined, '2', '2'],
  ]) {
    pool.hold(...objects);
    await expectJudgedAgainstSecond(pool);
  }
});

it('asks nothing more of replicas that agree on a 304', async () => {
  const { stores, hold, status } = await replicated();
  hold('2', '2', '2');
  expect(await status('GET', { 'If-None-Match': '"2"' })).toBe(304);
  expect(stores.map(({ asked }) => asked)).toEqual([['GET'], ['GET'], []]);
});

it.each([429, 304, 416, 200])('does not count a %i that no version can be had for, beside a version', async (said) => {
  const { stores, hold, send, status } = await replicated();
  hold('1', '2', '2');
  stores[1].instead = answering(said);
  expect((await send('GET')).body).toBe('2');
  stores[2].instead = answering(said);
  expect(await send('GET')).toMatchObject({ status: 503, body: expect.stringContaining('1 of 3 replicas') });
  stores[0].instead = answering(said);
  expect(await status('GET')).toBe(said);
});

it('does not give a 304 the version of a copy that arrived after it', async () => {
  const { stores, hold, send } = await replicated();
  hold('1', '2', '2');
  stores[0].before = ({ method }) => {
    if (method === 'HEAD') stores[0].object = '2';
  };
  expect(await send('GET', { 'If-None-Match': '"1"' })).toMatchObject({ status: 200, body: '2' });
});

it('reads the first copy from stores that never send a version', async () => {
  const { stores, hold, send, status } = await replicated();
  for (const store of stores) store.versionField = 'X-Other';
  hold('1', '2', '2');
  expect([(await send('GET')).body, await status('GET', { 'If-None-Match': '"1"' })]).toEqual(['1', 304]);
});
