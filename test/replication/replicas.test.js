import { randomBytes } from 'node:crypto';
import { EventEmitter, once } from 'node:events';
import { request as httpRequest } from 'node:http';
import { Readable } from 'node:stream';
import { setTimeout } from 'node:timers/promises';
import { expect, it } from 'vitest';
import { request } from '../support/client.js';
import { serve } from '../support/in-process.js';
import { configFor, serve as serveCommand } from '../support/ringway.js';
import { inPreference, startStores } from '../support/stores.js';
import { until } from '../support/system.js';

const answering = (status) => (_request, response) => response.writeHead(status).end();

async function replicated(replicas = {}, start = serve) {
  const unordered = await startStores(4);
  const proxy = await start(configFor(unordered, { key: 'path', replicas: { count: 3, ...replicas } }));
  const stores = await inPreference(proxy, unordered, '/x');
  const send = (method, body, headers) => request(proxy.port, { method, path: '/x', body, headers });
  const copies = () => stores.map(({ objects }) => objects.get('/x')?.bytes.toString());
  return { proxy, stores, send, copies };
}

it('writes to the first three, reads from the owner, and deletes from all', async () => {
  const { stores, send, copies } = await replicated();
  expect((await send('PUT', 'one', { 'Transfer-Encoding': 'chunked' })).status).toBe(201);
  await expect.poll(copies).toEqual(['one', 'one', 'one', undefined]);
  expect(await send('GET')).toMatchObject({ body: 'one', headers: { 'x-upstream': stores[0].id } });
  await send('POST', 'not replicated');
  expect(stores.map(({ requests }) => requests)).toEqual([3, 1, 1, 0]);
  expect((await send('DELETE')).status).toBe(204);
  await expect.poll(copies).toEqual(Array(4).fill(undefined));
  expect([(await send('DELETE')).status, (await send('GET')).body]).toEqual([404, 'absent']);
});

it('answers at the quorum while the last replica carries on, even through a shutdown', async () => {
  const { proxy, stores, send } = await replicated({}, serveCommand);
  let slow;
  stores[0].instead = (request, response) => {
    slow = { request, response };
  };
  expect((await send('PUT', 'one')).status).toBe(201);
  await until(() => slow);
  proxy.child.kill('SIGTERM');
  await until(() => proxy.logs('shutting down').length);
  expect(String(await slow.request.toArray())).toBe('one');
  expect(await proxy.metric('upstream_in_flight')).toBe(1);
  slow.response.end();
  expect(await proxy.exited).toBe(0);
});

it('says how many took a write that missed its quorum, and passes on a refusal that all agree on', async () => {
  const { proxy, stores, send } = await replicated();
  await stores[0].stop();
  stores[1].instead = answering(500);
  expect(await send('PUT', 'one')).toMatchObject({ status: 503, body: expect.stringContaining('1 of 3 replicas') });
  expect(await proxy.metric('replica_write_failures_total')).toBe(2);
  await stores[0].start();
  for (const store of stores) store.instead = answering(403);
  expect((await send('PUT', 'one')).status).toBe(403);
});

it('streams a large body, and drops a replica that stalls', async () => {
  const { proxy, stores, send } = await replicated({ stallTimeout: '500ms' });
  stores[0].instead = () => {};
  const body = randomBytes(40e6);
  expect((await send('PUT', body, { Expect: '100-continue' })).status).toBe(201);
  expect(stores.map(({ objects }) => objects.get('/x')?.bytes.equals(body))).toEqual([
    undefined,
    true,
    true,
    undefined,
  ]);
  await expect.poll(() => proxy.metric('upstream_in_flight')).toBe(0);
  stores[0].instead = undefined;
  expect((await send('GET')).bytes.equals(body)).toBe(true);
});

it('stores nothing of an upload that the client abandons', async () => {
  const { proxy, copies } = await replicated();
  const upload = httpRequest({ port: proxy.port, host: '127.0.0.1', method: 'PUT', path: '/x' });
  upload.write('half');
  await expect.poll(() => proxy.metric('upstream_in_flight')).toBe(3);
  await once(upload.destroy(), 'error');
  await expect.poll(() => proxy.metric('upstream_in_flight')).toBe(0);
  expect(copies()).toEqual(Array(4).fill(undefined));
});

it('reads on down the list after a failure or a miss', async () => {
  const { proxy, stores, send, copies } = await replicated({ miss: [404, 410], writeQuorum: 3 });
  await send('PUT', 'one');
  await stores[0].stop();
  stores[1].instead = answering(410);
  expect((await send('GET')).headers['x-upstream']).toBe(stores[2].id);
  expect(await proxy.metric('diverted_requests_total', { reason: 'replica' })).toBe(1);
  stores[2].instead = answering(500);
  expect((await send('GET')).status).toBe(410);
  stores[1].instead = answering(500);
  expect([(await send('GET')).status, copies()[3]]).toEqual([500, undefined]);
});

it.each([
  ['9', '10'],
  ['1766300000000000001', '1766300000000000002'],
  ['Wed, 01 Apr 2026 10:00:00 GMT', 'Fri, 01 May 2026 10:00:00 GMT'],
  ['', '"a"'],
])('with a read quorum, returns the newer of %j and %j, however two writes raced', async (older, newer) => {
  const { stores, send } = await replicated({ readQuorum: 2, version: 'X-Version' });
  for (const newest of [0, 1]) {
    stores[newest].objects.set('/x', { bytes: Buffer.alloc(300_000, 'n'), version: newer });
    stores[1 - newest].objects.set('/x', { bytes: Buffer.alloc(300_000, 'o'), version: older });
    expect((await send('GET')).bytes.equals(Buffer.alloc(300_000, 'n'))).toBe(true);
  }
  await Promise.all([stores[0].stop(), stores[2].stop()]);
  expect(await send('GET')).toMatchObject({ status: 503, body: expect.stringContaining('1 of 3 replicas answered') });
});

it('serves the copy of a replica that missed a delete, until the delete is repeated', async () => {
  const { stores, send, copies } = await replicated();
  await send('PUT', 'one');
  await until(() => copies()[2]);
  await stores[2].stop();
  await until(async () => (await send('DELETE')).status === 404);
  await stores[2].start();
  expect((await send('GET')).body).toBe('one');
  expect((await send('DELETE')).status).toBe(204);
  expect((await send('GET')).status).toBe(404);
});

it('takes no more of an upload than buffers hold while a replica stalls, and the rest when it resumes', async () => {
  const { proxy, stores } = await replicated({ stallTimeout: '1h' });
  const [chunk, total] = [Buffer.alloc(2 ** 16), 2 ** 27];
  const received = [0, 0, 0];
  const gate = new EventEmitter();
  for (const index of received.keys()) {
    stores[index].instead = async (request, response) => {
      if (index === 0) await once(gate, 'open');
      for await (const { length } of request) received[index] += length;
      response.writeHead(201).end();
    };
  }
  let accepted = 0;
  const upload = httpRequest({ port: proxy.port, host: '127.0.0.1', method: 'PUT', path: '/x' });
  const answered = once(upload, 'response');
  Readable.from(
    (function* () {
      for (; accepted < total; accepted += chunk.length) yield chunk;
    })(),
  ).pipe(upload);
  // It has stopped once the proxy has served many other requests without taking a byte.
  await until(() => received[1] > 0 && stores[0].requests === 1);
  for (let quiet = 0; quiet < 20; ) {
    const before = accepted;
    await proxy.metrics();
    quiet = accepted === before ? quiet + 1 : 0;
  }
  expect(accepted).toBeLessThan(total / 2);
  gate.emit('open');
  expect((await answered)[0].resume().statusCode).toBe(201);
  await expect.poll(() => received).toEqual([total, total, total]);
});

it('does not wait on the last replica of a large write that has already failed', async () => {
  const { stores, send } = await replicated({ stallTimeout: '2s' });
  await Promise.all([stores[0].stop(), stores[1].stop()]);
  stores[2].instead = (request) => request.resume();
  const answer = await send('PUT', Buffer.alloc(10e6));
  expect(answer).toMatchObject({ status: 503, body: expect.stringContaining('0 of 3 replicas') });
});

it('takes a miss for a success of a delete, but not of a write', async () => {
  const { stores, send } = await replicated();
  for (const store of stores.slice(1)) store.instead = answering(404);
  expect([(await send('PUT', 'one')).status, (await send('DELETE')).status]).toEqual([503, 204]);
});

it('sends nobody a write for which too few upstreams are left', async () => {
  const [a, b] = await startStores(2);
  const proxy = await serve(configFor([a, { ...b.entry, drain: true }], { key: 'path', replicas: { count: 2 } }));
  expect((await request(proxy.port, { method: 'PUT', path: '/x', body: 'one' })).status).toBe(503);
  expect(a.requests + b.requests).toBe(0);
});

it('waits beyond stallTimeout for a replica that the quorum needs', async () => {
  const { stores, send } = await replicated({ writeQuorum: 3, stallTimeout: '50ms' });
  stores[0].instead = async (request, response) => {
    await setTimeout(1000);
    await once(request.resume(), 'end');
    response.writeHead(201).end();
  };
  expect((await send('PUT', Buffer.alloc(30e6))).status).toBe(201);
});
