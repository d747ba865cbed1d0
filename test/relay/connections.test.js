import { expect, it } from 'vitest';
import { ask, CHUNKED, chunk, echoTarget, head, LAST_CHUNK, lines, ok, open, relay, withBody } from '../support/raw.js';
import { inOneTurn } from '../support/system.js';

it('keeps or closes a client connection as its version and Connection ask', async () => {
  const { port, upstream } = await relay(echoTarget);
  const cases = [
    [head('GET /'), undefined],
    [head('GET /', 'Connection: x, Close'), 'close'],
    [lines('GET / HTTP/1.0'), 'close'],
    [lines('GET / HTTP/1.0', 'Connection: Keep-Alive'), 'keep-alive'],
  ];
  for (const [text, connection] of cases) {
    const client = open(port).send(text + head('GET /next'));
    expect.soft((await client.message()).fields.connection, text).toBe(connection);
    if (connection === 'close') expect.soft(await client.rest(), text).toBe('');
    else expect.soft((await client.message()).body, text).toBe('/next');
  }
  expect(upstream.requests.filter(({ target }) => target === '/next')).toHaveLength(2);
  expect(upstream.wires).toHaveLength(1);
});

it('answers pipelined requests in order, whatever their bodies', async () => {
  const { port } = await relay(async (request, wire) => {
    await wire.body(request);
    wire.send(ok(`${request.target} ${request.body}`));
  });
  const bodies = Array.from({ length: 600 }, (_, index) => (index % 3 ? String(index).repeat(index) : ''));
  const texts = bodies.map((body, index) => {
    if (index % 3 === 0) return head(`GET /${index}`);
    if (index % 3 === 1) return withBody(`POST /${index}`, body);
    return head(`PUT /${index}`, CHUNKED) + chunk(body) + LAST_CHUNK;
  });
  const client = open(port).send(texts.join(''));
  for (const [index, body] of bodies.entries()) expect((await client.message()).body).toBe(`/${index} ${body}`);
});

it('survives a long pipeline of requests that it answers by itself', async () => {
  const { port } = await relay(echoTarget, { missingKey: 'reject' });
  const client = open(port).send(head('GET /').repeat(20_000) + head('GET /last', 'X-User: u', 'Connection: close'));
  const text = await client.rest();
  expect(text.match(/^HTTP\/1.1 400/gm)).toHaveLength(20_000);
  expect(text.slice(-5)).toBe('/last');
});

it('closes both sides after a response that outran its request', async () => {
  const { begin } = await relay();
  for (const text of [
    `${head('POST /', 'Content-Length: 100')}part`,
    head('POST /', 'Content-Length: 100', 'Expect: 100-continue'),
  ]) {
    const { client, server } = await begin(text);
    server.send(lines('HTTP/1.1 413 Content Too Large', 'Content-Length: 0'));
    expect(await client.message()).toMatchObject({ status: 413, fields: { connection: 'close' } });
    expect(await client.send(head('GET /inner')).rest()).toBe('');
    expect(await server.rest()).not.toContain('inner');
  }
});

it('delivers the answer of an upstream that resets the connection in the middle of an upload', async () => {
  const { begin, proxy } = await relay();
  const refuse = async (answer) => {
    const { client, server } = await begin(head('POST /', 'Content-Length: 100'));
    // Held still, the proxy finds more of the body waiting ahead of the answer, and its write fails first.
    await inOneTurn(proxy, async () => {
      client.send('more');
      server.send(answer).socket.resetAndDestroy();
      await server.rest();
    });
    return client;
  };
  const counted = await refuse(`${lines('HTTP/1.1 413 Too Large', 'Content-Length: 2')}no`);
  expect(await counted.message()).toMatchObject({ status: 413, body: 'no' });
  const unframed = await refuse(`${lines('HTTP/1.1 413 Too Large')}perhaps cut`);
  expect(await unframed.rest()).toMatch(/^HTTP\/1.1 413 .*perhaps cut\r\n$/s);
  const unanswered = await refuse('');
  expect((await unanswered.message()).status).toBe(502);
});

it('goes on relaying a request body while the response streams', async () => {
  const { begin } = await relay();
  const { client, server } = await begin(head('POST /', CHUNKED));
  server.send(lines('HTTP/1.1 200 OK', CHUNKED));
  expect((await client.head()).fields.connection).toBe('close');
  for (const piece of [chunk('one'), chunk('two'), LAST_CHUNK]) {
    client.send(piece);
    server.send(await server.take(piece.length));
    expect(await client.take(piece.length)).toBe(piece);
  }
});

it('cancels the request of a client that leaves, and blames no upstream', async () => {
  const health = { interval: '1h', fall: 1, path: '/healthz' };
  const { port, upstream, proxy } = await relay(
    async (request, wire) => {
      if (request.target === '/healthz' || request.target === '/after') return wire.send(ok());
      if (request.target === '/download') wire.send(lines('HTTP/1.1 200 OK', CHUNKED) + chunk('part'));
      await wire.rest();
    },
    { health, allDown: 'reject' },
  );
  const stages = [head('GET /waiting'), head('GET /download'), `${head('PUT /upload', 'Content-Length: 9')}part`];
  for (const leave of ['end', 'resetAndDestroy']) {
    for (const text of stages) {
      const before = upstream.requests.length;
      const client = open(port).send(text);
      await expect.poll(() => upstream.requests.length).toBe(before + 1);
      if (text.includes('/download')) await client.through('part');
      client.socket[leave]();
      await expect.poll(() => upstream.requests[before].wire.ended, { message: `${leave}: ${text}` }).toBe(true);
    }
  }
  expect((await ask(port, head('GET /after'))).status).toBe(200);
  expect(upstream.requests.filter(({ target }) => target !== '/healthz')).toHaveLength(7);
  expect(await proxy.metric('upstream_up')).toBe(1);
  expect(await proxy.metric('upstream_in_flight')).toBe(0);
});

it('drops an idle upstream connection quietly when it is closed or reset', async () => {
  const { port, upstream, proxy } = await relay(echoTarget);
  for (const leave of ['end', 'resetAndDestroy']) {
    await ask(port, head('GET /'));
    const idle = upstream.wires.at(-1);
    idle.socket[leave]();
    await idle.rest();
    await proxy.metrics();
    expect((await ask(port, withBody('POST /once', 'x'))).status, leave).toBe(200);
  }
  expect(proxy.logs().filter(({ level, msg }) => level !== 'info' && msg !== 'config warning')).toEqual([]);
});

it('does not reuse a connection that the upstream will close', async () => {
  const replies = [ok('', 'Connection: close'), lines('HTTP/1.0 200 OK', 'Content-Length: 0')];
  const { begin } = await relay(undefined, { timeouts: { keepAlive: '1h' } });
  for (const text of [...replies, ok('', 'Keep-Alive: timeout=1')]) {
    const { client, server } = await begin(head('GET /'));
    server.send(text);
    expect((await client.message()).status, text).toBe(200);
    expect(await server.rest(), text).toBe('');
  }
});

it('closes an upstream connection that has been idle for timeouts.keepAlive', async () => {
  const { port, upstream } = await relay(echoTarget, { timeouts: { keepAlive: '100ms' } });
  await ask(port, head('GET /'));
  await expect.poll(() => upstream.wires[0].ended).toBe(true);
});
