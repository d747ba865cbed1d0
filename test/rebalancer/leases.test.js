import { expect, it } from 'vitest';
import { keepSending, keys, request } from '../support/client.js';
import { open } from '../support/raw.js';
import { until } from '../support/system.js';
import { contentsOf, holdAt, isCopier, poolOf, startPool, startShelves, THREE } from './rig.js';

async function aboutToMove(text, pool, top) {
  const [a, b] = await startShelves(2);
  const proxy = await startPool(poolOf([a], pool, top));
  await proxy.settled();
  await proxy.put(['/a'], text);
  return { a, b, proxy, move: () => proxy.reload(poolOf([b], pool, top)) };
}

it.each([
  ['PUT', 'later', ['later']],
  ['DELETE', undefined, []],
])('cuts a slow copy for a %s', async (method, body, left) => {
  const { a, b, proxy, move } = await aboutToMove('x'.repeat(60_000), { rebalancer: { rate: '1kB/s' } });
  await move();
  await until(async () => (await proxy.metric('rebalancer_bytes_total')) > 100);
  expect((await proxy.send(method, '/a', body)).status).toBeLessThan(300);
  await proxy.settled();
  expect([contentsOf([a, b], ['/a']), a.objects.size]).toEqual([left, 0]);
  expect(b.seen).toContain('PUT /a cut');
});

it('keeps a write waiting while a store has the whole of a copy and has not answered', async () => {
  const { a, b, proxy } = await aboutToMove('first');
  const copy = holdAt(b, isCopier);
  await proxy.reload(poolOf([a, b], { replicas: { count: 2, writeQuorum: 1 } }));
  await copy.caught;
  const writing = proxy.put(['/a'], 'later');
  expect([await proxy.put(['/b'], 'other'), await proxy.read(['/a'])]).toEqual([[201], ['first']]);
  expect(b.seen.filter((line) => line === 'PUT /a')).toHaveLength(1);
  copy.release();
  expect(await writing).toEqual([201]);
  await proxy.settled();
  expect(contentsOf([a, b], ['/a'])).toEqual(['later']);
});

it("does not copy over a client's upload, and takes the lease back when the client leaves", async () => {
  const { a, b, proxy, move } = await aboutToMove('first');
  const listing = holdAt(a, ({ url }) => url === '/_keys');
  await move();
  const asked = b.requests;
  const upload = open(proxy.port).send('PUT /a HTTP/1.1\r\nHost: x\r\nContent-Length: 5\r\n\r\nla');
  await until(() => b.requests > asked && b.seen.length < b.requests);
  listing.release();
  await expect.poll(() => proxy.status()).toMatchObject({ owed: 1 });
  expect([a.objects.size, b.objects.size]).toEqual([1, 0]);
  upload.socket.destroy();
  await proxy.settled();
  expect([a.objects.size, b.objects.get('/a')]).toEqual([0, 'first']);
});

it('does not let a write that a slow store applies late undo a later one', async () => {
  const stores = await startShelves(3);
  const proxy = await startPool(poolOf(stores, THREE));
  await proxy.settled();
  const [slow] = await proxy.homesOf('/a', stores);
  const late = holdAt(slow, ({ headers }) => headers['x-late']);
  expect((await proxy.send('PUT', '/a', 'first', { 'X-Late': 'yes' })).status).toBe(201);
  await late.caught;
  expect(await proxy.put(['/a'], 'later')).toEqual([201]);
  await until(() => slow.objects.get('/a') === 'later');
  const repair = holdAt(slow, isCopier);
  late.release();
  await repair.caught;
  expect([slow.objects.get('/a'), await proxy.read(['/a'])]).toEqual(['first', ['later']]);
  repair.release();
  await proxy.settled();
  expect(contentsOf(stores, ['/a'])).toEqual(['later']);
});

it('sends a store that hangs no more than two writes to an object', async () => {
  const stores = await startShelves(3);
  const proxy = await startPool(poolOf(stores, THREE));
  await proxy.settled();
  const hang = holdAt(stores[0], ({ method }) => method === 'PUT');
  for (const text of ['1', '2', '3', '4']) expect(await proxy.put(['/a'], text)).toEqual([201]);
  expect(await proxy.read(['/a'])).toEqual(['4']);
  expect(stores[0].seen.filter((line) => line === 'PUT /a')).toHaveLength(2);
  hang.release();
});

it('looks again at a store that never answered a write', async () => {
  const stores = await startShelves(3);
  const proxy = await startPool(
    poolOf(stores, { ...THREE, timeouts: { response: '300ms' }, rebalancer: { sweep: '1h' } }),
  );
  await proxy.settled();
  const late = holdAt(stores[0], ({ headers }) => headers['x-late']);
  await proxy.send('PUT', '/a', 'first', { 'X-Late': 'yes' });
  await until(() => proxy.metric('upstream_failures_total', { cause: 'timeout' }));
  await proxy.put(['/a'], 'later');
  await until(() => stores[0].objects.get('/a') === 'later');
  late.release();
  await until(() => stores[0].objects.get('/a') === 'first');
  await proxy.settled();
  expect(contentsOf(stores, ['/a'])).toEqual(['later']);
});

it('makes the copies agree after a write that failed part way, and after writers that race', async () => {
  const stores = await startShelves(3);
  const proxy = await startPool(poolOf(stores, THREE));
  await proxy.settled();
  await proxy.put(['/a'], 'first');
  for (const store of stores.slice(1))
    store.before = ({ headers }, response) => Boolean(headers['x-bad'] && response.writeHead(403).end());
  expect((await proxy.send('PUT', '/a', 'later', { 'X-Bad': 'yes' })).status).toBe(503);
  for (const store of stores) store.before = () => new Promise((resolve) => setTimeout(resolve, 3 * Math.random()));
  const racing = await Promise.all(keys(30).map((text) => proxy.put(['/b'], text)));
  await proxy.settled();
  expect([...new Set(racing.flat())]).toEqual([201]);
  expect([contentsOf(stores, ['/a']).length, contentsOf(stores, ['/b']).length]).toEqual([1, 1]);
});

it('finishes a move while one key is written without a pause', async () => {
  const { a, proxy, move } = await aboutToMove('first');
  const stop = keepSending(async (turn, agent) => {
    const method = turn % 3 === 0 ? 'DELETE' : 'PUT';
    return (await request(proxy.port, { method, path: '/a', body: method === 'PUT' ? 'x' : undefined, agent })).status;
  });
  await move();
  await until(async () => (await proxy.status()).stores.length === 1);
  expect([(await stop()).filter((status) => ![201, 204, 404].includes(status)), a.objects.size]).toEqual([[], 0]);
});

it("holds leases for workers, and lets a dead worker's go", async () => {
  const { a, proxy, move } = await aboutToMove('first', {}, { workers: 2 });
  const write = holdAt(a, ({ headers }) => headers['x-late']);
  const dying = proxy.send('PUT', '/a', 'never', { 'X-Late': 'yes' }).catch(() => 'broken');
  await write.caught;
  for (const { pid } of proxy.logs('worker started')) process.kill(pid, 'SIGKILL');
  expect(await dying).toBe('broken');
  await until(() => proxy.logs('worker started').length === 4);
  await move();
  expect([await proxy.read(['/a']), await proxy.put(['/a', '/b'], 'later')]).toEqual([['first'], [201]]);
  await proxy.settled();
  expect([a.objects.size, await proxy.read(['/a', '/b', '/c'])]).toEqual([0, [404, 'later']]);
});

it('holds on to a leaver while an upload that began before the change is on its way there', async () => {
  const { a, b, proxy, move } = await aboutToMove('first', { rebalancer: { sweep: '100ms' } });
  const upload = holdAt(a, ({ headers }) => headers['x-late']);
  const writing = proxy.send('PUT', '/late', 'later', { 'X-Late': 'yes' });
  await upload.caught;
  await move();
  await until(() => a.seen.filter((line) => line.startsWith('DELETE /ringway-probe')).length > 2);
  upload.release();
  expect([(await writing).status, await proxy.read(['/late'])]).toEqual([201, ['later']]);
  await proxy.settled();
  expect([a.objects.size, b.objects.get('/late')]).toEqual([0, 'later']);
});

it('reads from the new home once an old one has been told to remove its copy', async () => {
  const { a, proxy, move } = await aboutToMove('first');
  // It removes the copy, and does not say so.
  a.before = (request) => isCopier(request, 'DELETE') && a.objects.delete('/a');
  await move();
  await until(() => a.objects.size === 0);
  expect(await proxy.read(['/a'])).toEqual(['first']);
});
