import { once } from 'node:events';
import { connect } from 'node:net';
import { text } from 'node:stream/consumers';
import express from 'express';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { ConfigError, createMiddleware, HashRing } from '../../src/index.js';
import { Choice } from '../../src/routing/choice.js';
import { keys, owners, request } from '../support/client.js';
import { ask, CHUNKED, chunk, head, LAST_CHUNK, lines, ok, open, rawUpstream } from '../support/raw.js';
import { FAST_CHECKS, writeConfig } from '../support/ringway.js';
import { startUpstreams } from '../support/upstreams.js';
import { HOSTS, settings, startHost } from './host.js';

const GET = 'GET / HTTP/1.1\r\nHost: x\r\n\r\n';
const UPGRADE = 'GET / HTTP/1.1\r\nHost: x\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n';
const echo = (incoming, response) => incoming.pipe(response);
const placed = (ids) => keys(40).map(HashRing.prototype.getNode, new HashRing(ids));

function send(port, bytes) {
  const socket = connect(port, '127.0.0.1').on('error', () => {});
  socket.seen = '';
  socket.on('data', (data) => (socket.seen += data)).write(bytes);
  onTestFinished(() => socket.destroy());
  return socket;
}

describe.each(Object.entries(HOSTS))('in %s', (_name, build) => {
  async function setUp(handle, pool, top, first) {
    const [upstream] = await startUpstreams(1, handle);
    return { upstream, ...(await startHost(build, settings([upstream], pool, top), first)) };
  }

  test('keys go to their owners, follow health, and are counted', async () => {
    const upstreams = await startUpstreams(3);
    const { port, metric } = await startHost(
      build,
      settings(upstreams, { health: { ...FAST_CHECKS, path: '/healthz' } }),
    );
    expect(await owners(port, keys(40))).toEqual(placed(['a', 'b', 'c']));
    expect(await metric('requests_total', { code: 200 })).toBe(40);
    await expect.poll(() => metric('request_duration_seconds_count')).toBe(40);
    expect(await metric('upstream_in_flight')).toBe(0);
    upstreams[2].healthy = false;
    await expect.poll(() => metric('upstream_up')).toBe(2);
    expect(await owners(port, keys(40))).toEqual(placed(['a', 'b']));
  });

  test('no route calls next, and a missing key can be refused', async () => {
    const { port } = await setUp(undefined, { missingKey: 'reject' }, { routes: [{ prefix: '/api', pool: 'app' }] });
    expect((await request(port)).body).toBe('host');
    expect((await request(port, { path: '/api' })).status).toBe(400);
  });

  test('a POST that never connected reaches the next upstream whole', async () => {
    const upstreams = await startUpstreams(2, echo);
    const { port, metric } = await startHost(build, settings(upstreams));
    await upstreams[0].stop();
    const [key, body] = [keys(40)[placed(['a', 'b']).indexOf('a')], 'x'.repeat(500_000)];
    expect((await request(port, { method: 'POST', key, body })).body).toBe(body);
    expect(await metric('diverted_requests_total', { reason: 'retry' })).toBe(1);
    await upstreams[1].stop();
    expect((await request(port, { key })).status).toBe(502);
  });

  test('connections are reused, and a stale one is replaced for a GET but not a POST', async () => {
    const used = new WeakSet();
    const { port, upstream } = await setUp(({ socket }, response) => {
      if (used.has(socket)) socket.destroy();
      else response.end();
      used.add(socket);
    });
    const statuses = [];
    for (const method of ['GET', 'GET', 'POST']) statuses.push((await request(port, { method })).status);
    expect([statuses, upstream.requests]).toEqual([[200, 200, 502], 4]);
  });

  test.each([
    ['before the head', GET, () => {}],
    ['during the response', GET, (response) => response.write('x')],
    ['during an upload', 'POST / HTTP/1.1\r\nHost: x\r\nContent-Length: 9\r\n\r\nx', () => {}],
    ['during an upgrade', UPGRADE, () => {}],
  ])('a client that leaves %s frees the upstream', async (when, bytes, begin) => {
    let held;
    const { port, metric } = await setUp(({ socket }, response) => {
      held = socket;
      begin(response);
    });
    const client = send(port, bytes);
    await expect.poll(() => held !== undefined && (when !== 'during the response' || client.seen !== '')).toBe(true);
    expect(await metric('upstream_in_flight')).toBe(1);
    client.destroy();
    await expect.poll(() => held.destroyed).toBe(true);
    expect(await metric('upstream_in_flight')).toBe(0);
  });

  test.each(['destroy', 'resetAndDestroy'])('%s after the head cuts the client, and the host lives', async (how) => {
    let held;
    const { port } = await setUp(({ url }, response) => {
      held = response.socket;
      response[url === '/' ? 'write' : 'end']('part');
    });
    const client = send(port, GET);
    await expect.poll(() => client.seen).toContain('part');
    held[how]();
    await expect.poll(() => client.destroyed).toBe(true);
    expect(client.seen).not.toContain('0\r\n\r\n');
    expect((await request(port, { path: '/next' })).status).toBe(200);
  });

  test('hop-by-hop fields stop in both directions, and the host keeps its cookies', async () => {
    const handle = ({ headers }, response) =>
      response
        .writeHead(200, { Connection: 'X-Hop', 'X-Hop': '1', 'Set-Cookie': ['a=1', 'b=2'] })
        .end(JSON.stringify(headers));
    const { port } = await setUp(handle, {}, {}, (_request, response, next) => {
      response.setHeader('Set-Cookie', 'host=1');
      next();
    });
    const sent = { Host: 'x', Connection: 'X-Hop', 'X-Hop': '1', 'Proxy-Authorization': 'p', 'X-Forwarded-For': 'me' };
    const { headers, body } = await request(port, { headers: sent });
    expect(JSON.parse(body)).toEqual({
      host: 'x',
      connection: 'keep-alive',
      via: '1.1 ringway',
      'x-forwarded-for': '127.0.0.1',
      'x-forwarded-host': 'x',
      'x-forwarded-proto': 'http',
    });
    expect([headers['x-hop'], headers['set-cookie']]).toEqual([undefined, ['host=1', 'a=1', 'b=2']]);
  });

  test.each(['//a//b?c=//', "/http://x/{'}/../%2f?"])('the target %s survives', async (path) => {
    const { port } = await setUp(({ url }, response) => response.end(url));
    expect((await request(port, { path, headers: { Expect: '100-continue' } })).body).toBe(path);
  });

  test('a chunked DELETE keeps its body', async () => {
    const { port } = await setUp(echo);
    const headers = { 'Transfer-Encoding': 'chunked' };
    expect((await request(port, { method: 'DELETE', headers, body: 'why' })).body).toBe('why');
  });

  test('an event stream flushes its head and each event', async () => {
    let stream;
    const { port } = await setUp((_request, response) => {
      stream = response.writeHead(200, { 'Content-Type': 'text/event-stream' });
      stream.flushHeaders();
    });
    const client = send(port, GET);
    await expect.poll(() => client.seen).toContain('text/event-stream');
    stream.write('data: 1\n\n');
    await expect.poll(() => client.seen).toContain('data: 1');
  });

  test('a body that was already read gets a clear error', async () => {
    const { port } = await setUp(undefined, {}, {}, (incoming, _response, next) => text(incoming).then(() => next()));
    const { status, body } = await request(port, { method: 'POST', body: '{}' });
    expect([status, body]).toEqual([500, expect.stringContaining('before any body parser')]);
    expect((await request(port)).status).toBe(200);
  });

  test('a silent upstream gives 504, and an invalid one 502', async () => {
    const silent = await setUp(() => {}, { timeouts: { response: '50ms' } });
    expect((await request(silent.port)).status).toBe(504);
    const invalid = await setUp(({ socket }) => socket.end('HTTP/1.1 099 Odd\r\n\r\n'));
    expect((await request(invalid.port)).status).toBe(502);
  });

  test('a control byte in a reason is relayed as a space', async () => {
    const { port } = await setUp(({ socket }) => socket.end('HTTP/1.1 200 O\x01K\r\nContent-Length: 0\r\n\r\n'));
    const client = send(port, GET);
    await expect.poll(() => client.seen).toContain('HTTP/1.1 200 O K\r\n');
  });

  test('a WebSocket is relayed until close(), and a refused one gets its answer', async () => {
    const { port, upstream, sticky, metric } = await setUp((_request, response) => response.writeHead(403).end('no'));
    const refused = send(port, UPGRADE);
    await expect.poll(() => refused.destroyed).toBe(true);
    expect(refused.seen).toMatch(/^HTTP\/1.1 403.*no/s);
    new WebSocketServer({ server: upstream.server }).on('connection', (peer) => peer.send('hello'));
    const socket = new WebSocket(`ws://127.0.0.1:${port}`);
    expect(String(await once(socket, 'message'))).toContain('hello');
    socket.ping();
    await once(socket, 'pong');
    expect(await metric('upstream_in_flight')).toBe(1);
    await Promise.all([once(socket, 'close'), sticky.close()]);
    await expect.poll(() => metric('upstream_in_flight')).toBe(0);
  });

  test('the response waits for the choice, which may edit its fields', async () => {
    const served = vi.spyOn(Choice.prototype, 'served').mockImplementation(async (head) => {
      head.set('Set-Cookie', 'ours=1');
      await new Promise(setImmediate);
    });
    onTestFinished(() => served.mockRestore());
    const { port } = await setUp((_request, response) => response.setHeader('Set-Cookie', 'theirs=1').end('whole'));
    expect(await request(port)).toMatchObject({ body: 'whole', headers: { 'set-cookie': ['ours=1'] } });
  });
});

test('a connection with more than 5,000 pipelined requests waiting is closed', async () => {
  const upstream = await rawUpstream('a', () => {});
  let seen = 0;
  const { port } = await startHost(HOSTS['node:http'], settings([upstream]), (_request, _response, next) => {
    seen++;
    next();
  });
  const client = open(port).send(head('GET /').repeat(5001));
  await expect.poll(() => [seen, upstream.requests.length]).toEqual([5001, 1]);
  expect(upstream.wires[0].ended).toBe(false);
  expect(await client.send(head('GET /')).rest()).toBe('');
});

test("a length that the application has set does not frame the upstream's body, or spoil its fields", async () => {
  const value = Buffer.from('attachment; filename="ačĊX-Extra: 1"').toString('latin1');
  const upstream = await rawUpstream('a', ({ target }, wire) =>
    wire.send(
      target === '/counted'
        ? ok('whole', `Content-Disposition: ${value}`)
        : lines('HTTP/1.1 200 OK', `Content-Disposition: ${value}`, CHUNKED) + chunk('whole') + LAST_CHUNK,
    ),
  );
  const { port } = await startHost(HOSTS.express, settings([upstream]), (_request, response, next) => {
    response.setHeader('Content-Length', 1);
    next();
  });
  for (const target of ['/counted', '/chunked']) {
    expect(await ask(port, head(`GET ${target}`))).toMatchObject({
      body: 'whole',
      fields: { 'content-disposition': value },
    });
  }
});

test('a response that the application has given meanwhile is left alone, and frees the upstream', async () => {
  const upstream = await rawUpstream('a');
  let own;
  const { port, metric } = await startHost(HOSTS.express, settings([upstream]), (_request, response, next) => {
    own = response;
    next();
  });
  const client = open(port).send(head('GET /'));
  const server = await upstream.accept();
  await server.head();
  own.writeHead(503).write('too ');
  server.send(ok('late'));
  await expect.poll(() => metric('upstream_in_flight')).toBe(0);
  own.end('slow');
  expect(await client.message()).toMatchObject({ status: 503, body: 'too slow' });
});

test("a list of cookies that the application shares between requests takes in nobody's", async () => {
  const shared = ['consent=1'];
  const upstream = await rawUpstream('a', ({ target }, wire) => wire.send(ok('', `Set-Cookie: sid=${target}`)));
  const { port } = await startHost(HOSTS.express, settings([upstream]), (_request, response, next) => {
    response.setHeader('Set-Cookie', shared);
    next();
  });
  for (const path of ['/ann', '/bob'])
    expect((await request(port, { path })).headers['set-cookie']).toEqual(['consent=1', `sid=${path}`]);
});

test('an HTTP/1.0 client is reset when a body is cut whose length the application has taken off', async () => {
  const upstream = await rawUpstream('a');
  const { port } = await startHost(HOSTS.express, settings([upstream]), (_request, response, next) => {
    // As compression does.
    const { writeHead } = response;
    response.writeHead = (...args) => {
      response.removeHeader('Content-Length');
      return writeHead.apply(response, args);
    };
    next();
  });
  const client = open(port).send(lines('GET / HTTP/1.0'));
  let error;
  client.socket.on('error', ({ code }) => (error = code));
  const server = await upstream.accept();
  await server.head();
  server.send(ok('whole').slice(0, -1));
  await client.through('whol');
  server.end();
  await client.rest();
  expect(error).toBe('ECONNRESET');
});

test('an Express mount path stays in the target', async () => {
  const upstreams = await startUpstreams(1, ({ url }, response) => response.end(url));
  const { port } = await startHost((_first, sticky) => express().use('/api', sticky), settings(upstreams));
  expect((await request(port, { path: '/api/x' })).body).toBe('/api/x');
});

test('a file is watched, and a refused reload changes nothing', async () => {
  const upstreams = await startUpstreams(2);
  const file = writeConfig(settings([upstreams[0]]));
  const { port, sticky } = await startHost(HOSTS.express, file);
  expect((await request(port)).body).toBe('a');
  writeConfig(settings([upstreams[1]]), file);
  await expect.poll(async () => (await request(port)).body).toBe('b');
  writeConfig(settings([upstreams[0]], {}, { limits: { connections: 1 } }), file);
  await expect(sticky.reload()).rejects.toThrow(/yaml:\d+: limits: is not supported/);
  expect((await request(port)).body).toBe('b');
  await sticky.reload(settings([upstreams[0]]));
  expect((await request(port)).body).toBe('a');
});

test('a refused config does not take the place of the watched file', async () => {
  const upstreams = await startUpstreams(2);
  const file = writeConfig(settings([upstreams[0]]));
  const { port, sticky } = await startHost(HOSTS.express, file);
  await sticky.ready;
  await expect(sticky.reload({ pools: {} })).rejects.toThrow(ConfigError);
  await expect(sticky.reload(`${file}.missing`)).rejects.toThrow(ConfigError);
  writeConfig(settings([upstreams[1]]), file);
  await expect.poll(async () => (await request(port)).body).toBe('b');
  await sticky.reload();
  const outcomes = await Promise.allSettled([sticky.reload(settings([upstreams[0]])), sticky.reload({ pools: {} })]);
  expect(outcomes.map(({ status }) => status)).toEqual(['fulfilled', 'rejected']);
  expect((await request(port)).body).toBe('a');
});

test('a missing file rejects ready, and requests get 503', async () => {
  const { port, sticky } = await startHost(HOSTS.express, `${writeConfig('')}.missing`);
  await expect(sticky.ready).rejects.toThrow(ConfigError);
  expect((await request(port)).status).toBe(503);
});

test.each([
  ['admin', { admin: {} }],
  ['shutdown', { shutdown: { grace: '1s' } }],
  ['log.access', { log: { access: true } }],
  ['workers', { workers: 2 }],
  ['pools', { pools: {} }],
])('%s is refused by name, at once', (name, top) => {
  expect(() => createMiddleware({ ...settings(['127.0.0.1:1']), ...top })).toThrow(`config: ${name}: `);
});
