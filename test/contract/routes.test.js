import { once } from 'node:events';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { expect, it, onTestFinished } from 'vitest';
import { each, keys, owners, request } from '../support/client.js';
import { ask, echoTarget, head, lines, open, withBody } from '../support/raw.js';
import { configFor } from '../support/ringway.js';
import { tempFolder } from '../support/system.js';
import { startUpstreams } from '../support/upstreams.js';
import { forEachPair } from './pairs.js';

forEachPair(({ serve, relay }) => {
  it('routes each request of a connection by host and prefix, and answers 404 when nothing matches', async () => {
    const upstreams = await startUpstreams(3);
    const pools = Object.fromEntries(upstreams.map((one) => [one.id, configFor([one]).pools.app]));
    const routes = [
      { host: 'img.test', prefix: '/thumbs/', pool: 'a' },
      { host: '*.img.test', pool: 'b' },
      { prefix: '/api', pool: 'c' },
    ];
    const { port } = await serve(configFor([], {}, { pools, routes }));
    const client = open(port);
    for (const [host, target, expected] of [
      ['img.test', '/thumbs/1', 'a'],
      ['IMG.test.:8080', '/thumbs/', 'a'],
      ['img.test', '/thumbs', 404],
      ['eu.img.test', '/api', 'b'],
      ['ximg.test', '/thumbs/1', 404],
      ['img.test', '/api/1', 'c'],
      ['other.test', '/?/api', 404],
      ['other.test', 'http://img.test/thumbs/1', 'a'],
    ]) {
      const { status, fields } = await client.send(lines(`GET ${target} HTTP/1.1`, `Host: ${host}`)).message();
      expect.soft(fields['x-upstream'] ?? status, `${host} ${target}`).toBe(expected);
    }
  });

  it('sends a key to one upstream from whichever source it comes, and spreads requests with none', async () => {
    const upstreams = await startUpstreams(3);
    const key = [{ cookie: 'sid' }, { header: 'X-User' }, { query: 'u' }, { path: '/users/:id' }];
    const proxy = await serve(configFor(upstreams, { key }));
    const list = keys(30);
    const expected = await owners(proxy.port, list);
    expect(new Set(expected).size).toBe(3);
    const ids = (items, optionsOf) => each(items, async (item) => (await request(proxy.port, optionsOf(item))).body);
    expect(await ids(list, (one) => ({ key: 'other', headers: { Cookie: `a=1; sid=${one}` } }))).toEqual(expected);
    expect(await ids(list, (one) => ({ key: '', path: `/?a=1&u=${one}` }))).toEqual(expected);
    expect(await ids(list, (one) => ({ path: `/users/${one}/cart` }))).toEqual(expected);
    expect((await ids(list, () => ({}))).sort().join('')).toBe(['a', 'b', 'c'].map((id) => id.repeat(10)).join(''));
    expect(await proxy.metric('missing_key_total')).toBe(30);
  });

  it('refuses a request with no key under missingKey: reject, and keeps the connection in step', async () => {
    const { port, upstream } = await relay(echoTarget, { missingKey: 'reject' });
    const client = open(port).send(head('HEAD /') + head('GET /', 'X-User:') + head('GET /keyed', 'X-User: u'));
    expect((await client.head()).status).toBe(400);
    expect(await client.message()).toMatchObject({
      line: 'HTTP/1.1 400 Bad Request',
      body: '400 Bad Request: the request has no routing key\n',
    });
    expect((await client.message()).body).toBe('/keyed');

    expect((await ask(port, withBody('POST /', head('GET /inner', 'X-User: u')))).status).toBe(400);
    await ask(port, head('GET /last', 'X-User: u'));
    expect(upstream.requests.map(({ target }) => target)).toEqual(['/keyed', '/last']);
  });

  it('reaches an upstream on a Unix socket, and passes over one whose socket is gone', async () => {
    const [path, gone] = ['app.sock', 'gone.sock'].map((name) => join(tempFolder(), name));
    const server = createServer((incoming, response) => {
      // With no framing, the body ends when the socket closes.
      response.removeHeader('Transfer-Encoding');
      incoming.pipe(response.setHeader('Connection', 'close'));
    }).listen(path);
    await once(server, 'listening');
    onTestFinished(() => void server.close().closeAllConnections());
    const { port } = await serve(configFor([`unix:${path}`, `unix:${gone}`]));
    for (const body of ['one', 'two', 'three', 'four']) {
      expect(await request(port, { method: 'POST', body })).toMatchObject({ status: 200, body });
    }
  });
});
