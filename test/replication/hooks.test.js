// What reads, writes and waiting requests tell the code that drives them.
import { expect, it, vi } from 'vitest';
import { Deferred } from '../../src/pipeline/deferred.js';
import { request } from '../support/client.js';
import { until } from '../support/system.js';
import { answering, poolOf } from './validating.js';

const hooks = vi.hoisted(() => ({ write: {}, read: {} }));
vi.mock('../../src/pipeline/replication/write.js', async (original) => {
  const { Write } = await original();
  return {
    Write: class extends Write {
      constructor(fanOut, plan) {
        super(fanOut, { ...plan, ...hooks.write });
      }
    },
  };
});
vi.mock('../../src/pipeline/replication/read.js', async (original) => {
  const { Read } = await original();
  return {
    Read: class extends Read {
      constructor(...args) {
        super(...args, hooks.read);
      }
    },
  };
});

async function replicated(more = {}) {
  const pool = await poolOf(3, { replicas: { count: 3, readQuorum: 2, version: 'X-Version', stallTimeout: '50ms' } });
  const told = [];
  hooks.write = { onSettled: ({ id }, fate) => told.push([id, fate]), ...more };
  const fates = async () => {
    await until(() => told.length >= 3);
    const all = told.splice(0);
    return pool.stores.map(({ id }) => all.flatMap(([one, fate]) => (one === id ? fate : [])).join());
  };
  return { ...pool, proxy: await pool.list(), fates };
}

it('tells the fate of each copy of a write once', async () => {
  const { stores, status, fates, list } = await replicated();
  stores[1].instead = answering(403);
  stores[2].instead = answering(500);
  expect([await status('PUT', {}, '1'), await fates()]).toEqual([503, ['took', 'refused', 'unknown']]);
  stores[1].instead = undefined;
  stores[2].instead = undefined;
  const held = new Promise((resolve) => {
    stores[2].instead = resolve;
  });
  expect(await status('PUT', {}, '2')).toBe(201);
  const { socket } = await held;
  // The connection was a kept one, so the proxy tries another, and is refused.
  await Promise.all([stores[2].stop(), socket.destroy()]);
  expect(await fates()).toEqual(['took', 'took', 'unknown']);
  expect([await status('PUT', {}, '3'), await fates()]).toEqual([201, ['took', 'took', 'refused']]);
  hooks.write.quorum = 4;
  await list();
  expect([await status('PUT', {}, '4'), await fates()]).toEqual([503, ['refused', 'refused', 'refused']]);
});

it('knows that nobody took an upload that was abandoned', async () => {
  const { stores, proxy, fates } = await replicated();
  const leave = new AbortController();
  const options = { method: 'PUT', path: '/x', headers: { 'Content-Length': 9 }, body: 'half', signal: leave.signal };
  const sent = request(proxy.port, options).catch(() => {});
  await until(() => stores.every(({ requests }) => requests > 0));
  leave.abort();
  await sent;
  expect(await fates()).toEqual(['refused', 'refused', 'refused']);
});

it('answers a write with the failure of its confirmation', async () => {
  const confirm = vi.fn(async () => undefined);
  const { proxy, status } = await replicated({ confirm });
  expect(await status('PUT', {}, '1')).toBe(201);
  confirm.mockResolvedValueOnce({ status: 507, message: 'no room' }).mockRejectedValueOnce(new Error('away'));
  expect([await status('PUT', {}, '2'), await status('PUT', {}, '3')]).toEqual([507, 503]);
  expect([confirm.mock.calls.length, await proxy.metric('requests_total', { code: 507 })]).toEqual([3, 1]);
});

it('tells of a stale copy, and of a read that found nothing', async () => {
  const { stores, hold, status } = await replicated();
  const [onStale, onNothing] = [vi.fn(), vi.fn((_missed, giveUp) => setImmediate(giveUp))];
  hooks.read = { onStale, onNothing };
  for (const [first, calls] of [
    ['2', 0],
    ['1', 1],
    [undefined, 2],
  ]) {
    hold(first, '2', '2');
    expect([await status('GET'), onStale.mock.calls.length]).toEqual([200, calls]);
  }
  hold();
  stores[1].instead = answering(500);
  expect(await status('GET')).toBe(404);
  expect(onNothing.mock.calls.map(([missed]) => missed.map(({ id }) => id))).toEqual([[stores[0].id, stores[2].id]]);
});

it('holds 64 KiB of a waiting request, and hands on all that came', () => {
  const calls = [];
  const note = (name) => (first, start, end) => calls.push([name, name === 'write' ? end - start : first]) > 0;
  const next = Object.fromEntries(['write', 'end', 'start', 'flush', 'cancel'].map((name) => [name, note(name)]));
  const deferred = new Deferred({ resumeRequest: note('resume') }, note('begin'), note('gone'));
  deferred.write(Buffer.alloc(65_536), 0, 65_536);
  deferred.start();
  expect(deferred.flush()).toBe(true);
  deferred.write(Buffer.alloc(1), 0, 1);
  expect(deferred.flush()).toBe(false);
  deferred.end('trailer');
  deferred.handTo(next);
  deferred.cancel(499);
  deferred.handTo(next);
  expect(calls.map((call) => call.join(' ').trim()).join()).toBe(
    'begin,write 65537,end trailer,start,flush,resume,cancel 499,gone,cancel 499',
  );
});
