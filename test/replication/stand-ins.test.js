import { expect, it } from 'vitest';
import { request } from '../support/client.js';
import { FAST_CHECKS } from '../support/ringway.js';
import { until } from '../support/system.js';
import { answering, poolOf } from './validating.js';

const none = undefined;
const handoff = { window: '1h' };

it.each([
  ['handoff', { handoff }],
  ['replicas that take other methods', { replicas: { count: 1, writeMethods: ['PURGE'] } }],
])('fails a write while its owner restarts, with %s', async (_name, settings) => {
  const { stores, list, hold, status, copies } = await poolOf(2, settings);
  await list();
  hold('1');
  await stores[0].stop();
  const statuses = [await status('PUT', {}, '2'), await status('POST', {}, '2'), await status('DELETE')];
  expect([statuses, stores[1].asked, copies()]).toEqual([[502, 502, 502], [], ['1', none]]);
});

it('still retries a query with handoff, and a write without', async () => {
  const { stores, list, status } = await poolOf(2, {});
  await list();
  await stores[0].stop();
  expect(await status('PUT', {}, '2')).toBe(201);
  await list(stores, { handoff });
  expect([await status('GET'), await status('OPTIONS'), await status('PROPFIND')]).toEqual([200, 201, 201]);
});

it('writes to an owner at its bound on load, and reads from it what others lack or once owned', async () => {
  const { stores, list, hold, send, status, copies } = await poolOf(2, { handoff, loadFactor: 1.01 });
  const { port } = await list();
  stores[0].before = ({ headers }) => headers['x-slow'] && new Promise(() => {});
  for (const count of [1, 2]) {
    request(port, { path: '/x', headers: { 'X-Slow': 'yes' } }).catch(() => {});
    await until(() => stores[0].asked.length === count);
  }
  expect([await status('PUT', {}, '2'), copies()]).toEqual([201, ['2', none]]);
  expect([(await send('GET')).body, stores[1].asked]).toEqual(['2', ['GET']]);
  hold('2', '1');
  expect([await status('DELETE'), copies()]).toEqual([204, [none, none]]);
  await list([{ ...stores[0].entry, drain: true }, stores[1]]);
  await list();
  hold('2', '1');
  expect((await send('GET')).body).toBe('2');
});

it('writes both to an owner in slow start and to the upstream that still serves the key', async () => {
  const { stores, list, hold, send, status, copies } = await poolOf(2, { handoff, slowStart: '24h' });
  await list([stores[1]]);
  await list();
  hold('0', '1');
  expect([await status('PUT', { 'If-Match': '"1"' }, '2'), copies()]).toEqual([201, ['2', '2']]);
  expect([await status('PUT', {}, '3'), (await send('GET')).body, copies()]).toEqual([201, '3', ['3', '3']]);
  expect([await status('POST', {}, '4'), copies()]).toEqual([201, ['3', '4']]);
  await stores[0].stop();
  expect(await status('PUT', {}, '5')).toBe(503);
});

it('needs a copy on a replica that keeps the key once those that are down return', async () => {
  const health = { ...FAST_CHECKS, path: '/healthz' };
  const { stores, list, status } = await poolOf(4, { replicas: { count: 2, writeQuorum: 1 }, health });
  const proxy = await list();
  const markDown = async (index) => {
    stores[index].healthy = false;
    await until(() => proxy.logs('rebalance').length > index);
  };
  await markDown(0);
  expect(await status('PUT', {}, '1')).toBe(201);
  stores[1].instead = answering(500);
  expect(await status('PUT', {}, '2')).toBe(503);
  await markDown(1);
  expect([await status('PUT', {}, '3'), stores[3].asked]).toEqual([503, []]);
  expect(await status('DELETE')).toBe(204);
  await list(stores, { handoff });
  expect(await status('PUT', {}, '3')).toBe(201);
  await list([{ ...stores[0].entry, drain: true }, ...stores.slice(1)]);
  expect(await status('PUT', {}, '4')).toBe(201);
});
