import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { request as httpRequest } from 'node:http';
import { expect, it } from 'vitest';
import { request } from '../support/client.js';
import { serve } from '../support/in-process.js';
import { startNginx } from '../support/nginx.js';
import { configFor } from '../support/ringway.js';
import { until } from '../support/system.js';
import { describeWith } from '../support/tools.js';
import { answering, handedOn, poolOf } from './validating.js';

const none = undefined;
const CREATE = { 'If-None-Match': '*' };
const ifMatch = (tag) => ({ 'If-Match': `"${tag}"` });
const replicas = { count: 3, readQuorum: 2, version: 'X-Version' };

/** The newest of `objects` is "2". */
async function expectJudged({ stores, hold, status, copies, send }, objects) {
  for (const careless of [false, true]) {
    for (const store of stores) store.careless = careless;
    hold(...objects);
    const refused = [
      await status('PUT', CREATE, '3'),
      await status('PUT', ifMatch(1), '3'),
      await status('DELETE', ifMatch(1)),
    ];
    expect([refused, copies(), (await send('GET')).body]).toEqual([[412, 412, 412], objects, '2']);
    expect([await status('PUT', ifMatch(2), '3'), (await send('GET')).body]).toEqual([201, '3']);
    await until(() => stores.slice(0, stores.length === 3 ? 1 : 3).every(({ object }) => object === '3'));
    hold();
    expect([await status('PUT', ifMatch(2), '3'), await status('PUT', CREATE, '3')]).toEqual([412, 201]);
    await until(() => stores.slice(0, stores.length === 3 ? 1 : 3).every(({ object }) => object === '3'));
  }
}

it('judges a write against the object wherever it is', async () => {
  const pool = await handedOn(3);
  await expectJudged(pool, [none, none, '2']);
  await expectJudged(pool, [none, '2', '1']);
  await expectJudged(pool, ['2', '1', none]);
  for (const store of pool.stores) store.careless = false;
  pool.hold(none, '2', '1');
  expect([await pool.status('DELETE', ifMatch(2)), pool.copies()]).toEqual([204, [none, none, none]]);
});

it('judges a write against the newest copy of replicas and previous owners', async () => {
  const pool = await poolOf(5, { replicas, handoff: { window: '1h' } });
  await pool.list(pool.stores.slice(2));
  await pool.list();
  await expectJudged(pool, [none, none, '2', '2', '1']);
  await expectJudged(pool, [none, none, none, '2', '2']);
  await expectJudged(pool, ['1', '2', '2', none, none]);
});

it('judges a write while fewer replicas fail or stall than a write needs', async () => {
  const { stores, list, hold, status, copies } = await poolOf(3, { replicas: { ...replicas, stallTimeout: '50ms' } });
  await list();
  hold(none, '2', '2');
  stores[2].instead = () => {};
  expect([await status('PUT', CREATE, '3'), copies()]).toEqual([412, [none, '2', '2']]);
  expect([await status('PUT', ifMatch(2), '3'), copies()]).toEqual([201, ['3', '3', '2']]);
});

it('leaves the verdict to replicas that refuse a HEAD, or date one write differently', async () => {
  const { stores, list, hold, status } = await poolOf(3, { replicas: { count: 3, writeQuorum: 3 } });
  await list();
  for (const store of stores) Object.assign(store, { careless: true, versionField: 'Last-Modified' });
  hold('1', '2', '2');
  expect([await status('PUT', ifMatch(0), '3'), await status('PUT', ifMatch(1), '3')]).toEqual([412, 201]);
  for (const store of stores)
    store.instead = (request, response) => response.writeHead(request.headers['if-match'] ? 201 : 405).end();
  expect(await status('PUT', ifMatch(3), '4')).toBe(201);
});

it('refuses to guess at what a previous owner has', async () => {
  const { stores, hold, status, send, copies } = await handedOn(3);
  hold(none, '2', '1');
  stores[1].instead = answering(200);
  expect(await send('PUT', ifMatch(2), '3')).toMatchObject({ status: 503, body: expect.stringContaining('ETag') });
  for (const fail of [answering(500), answering(429), answering(403), (request) => request.socket.destroy()]) {
    stores[1].instead = fail;
    expect([await status('PUT', CREATE, '3'), await status('DELETE', ifMatch(1))]).toEqual([503, 503]);
  }
  stores[1].instead = undefined;
  expect([copies(), (await send('GET')).body]).toEqual([[none, '2', '1'], '2']);
});

it('refuses to guess at a previous owner that is written off, unless the owner has the object', async () => {
  const { proxy, stores, list, hold, status } = await handedOn(2);
  await list([stores[0]]);
  await stores[1].stop();
  await until(() => proxy.logs('upstream written off')[0]);
  expect(await status('PUT', CREATE, '3')).toBe(503);
  hold('2');
  expect(await status('PUT', ifMatch(2), '3')).toBe(201);
});

it("passes on a store's challenge", async () => {
  const { stores, send } = await handedOn(2);
  for (const store of stores) store.instead = answering(401, { 'WWW-Authenticate': 'Basic realm="a"' });
  expect(await send('PUT', CREATE, '3')).toMatchObject({
    status: 401,
    headers: { 'www-authenticate': 'Basic realm="a"' },
  });
});

it('lets one of two racing writes win, where the owner honours preconditions', async () => {
  const { stores, hold, status } = await handedOn(2);
  hold(none, '2');
  stores[0].before = ({ method }) => method === 'PUT' && until(() => stores[0].asked.length === 4);
  const statuses = await Promise.all(['3', '4'].map((body) => status('PUT', ifMatch(2), body)));
  expect(statuses.sort()).toEqual([201, 412]);
});

it('does not replace an outdated copy that a racing write has replaced', async () => {
  const { stores, list, hold, status } = await poolOf(3, { replicas: { ...replicas, writeQuorum: 3 } });
  await list();
  hold('1', '2', '2');
  stores[0].before = ({ method }) => {
    if (method === 'PUT') stores[0].object = '4';
  };
  expect([await status('PUT', ifMatch(2), '3'), stores[0].object]).toEqual([503, '4']);
});

it('judges a write by the tag of the object, and not of its compressed form', async () => {
  const { stores, status } = await handedOn(2);
  stores[1].instead = ({ headers }, response) =>
    response.writeHead(200, { ETag: headers['accept-encoding'] ? '"2-gzip"' : '"2"' }).end();
  expect(await status('PUT', { ...ifMatch(2), 'Accept-Encoding': 'gzip' }, '3')).toBe(201);
});

it('does not have an owner change part of an object that it lacks', async () => {
  const { hold, status, copies } = await handedOn(2);
  hold(none, '2');
  const part = { ...ifMatch(2), 'Content-Range': 'bytes 0-0/1' };
  expect([await status('PATCH', ifMatch(2), '3'), await status('PUT', part, '3')]).toEqual([412, 412]);
  expect(copies()).toEqual([none, '2']);
});

it.each([{ Expect: '100-continue' }, { 'Transfer-Encoding': 'chunked' }])(
  'keeps a large body whole while it judges, with %j',
  async (headers) => {
    const { hold, status, copies } = await handedOn(2);
    const body = randomBytes(500_000).toString('hex');
    hold(none, '2');
    expect([await status('PUT', { ...ifMatch(2), ...headers }, body), copies()[0] === body]).toEqual([201, true]);
  },
);

it('stops asking when the client leaves', async () => {
  const { proxy, stores } = await handedOn(2);
  stores[1].instead = () => {};
  const upload = httpRequest({ port: proxy.port, host: '127.0.0.1', method: 'PUT', path: '/x', headers: CREATE });
  upload.write('half');
  await until(() => stores[1].asked.length > 0);
  await once(upload.destroy(), 'error');
  await expect.poll(() => proxy.metric('upstream_in_flight')).toBe(0);
  expect(stores[0].asked).not.toContain('PUT');
});

describeWith(['nginx'], 'WebDAV stores', () => {
  it('judges conditional and range requests against a previous owner', async () => {
    const dav = ({ port }) =>
      `server { listen 127.0.0.1:${port}; root objects; dav_methods PUT DELETE; create_full_put_path on; }`;
    const [old, next] = [await startNginx(dav), await startNginx(dav)];
    const configOf = ({ address }) => configFor([address], { key: 'path', handoff: { window: '1h' } });
    const proxy = await serve(configOf(old));
    const send = (method, headers, body) => request(proxy.port, { method, path: '/x', headers, body });
    await send('PUT', {}, 'one');
    const { etag } = (await send('GET')).headers;
    await proxy.reload(configOf(next));
    const right = { 'If-Match': etag };
    for (const [method, headers, status] of [
      ['GET', ifMatch('other'), 412],
      ['GET', { Range: 'bytes=9-' }, 416],
      ['PUT', CREATE, 412],
      ['PUT', { 'If-Unmodified-Since': new Date(0).toUTCString() }, 412],
      ['PUT', right, 201],
      ['PUT', right, 412],
    ]) {
      const answer = await send(method, headers, method === 'PUT' ? 'longer' : undefined);
      expect(answer.status, JSON.stringify(headers)).toBe(status);
    }
  });
});
