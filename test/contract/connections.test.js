import { expect, it } from 'vitest';
import { ask, CHUNKED, chunk, echoTarget, head, LAST_CHUNK, lines, ok, open, withBody } from '../support/raw.js';
import { forEachPair } from './pairs.js';

forEachPair(({ relay, differs }) => {
  it('keeps or closes a client connection as its version and Connection ask', async () => {
    const { port, upstream } = await relay(echoTarget);
    const cases = [
      [head('GET /'), undefined],
      [head('GET /', 'Connection: x, Close'), 'close'],
      [lines('GET / HTTP/1.0'), 'close'],
      [lines('GET / HTTP/1.0', 'Connection: Keep-Alive'), 'keep-alive'],
    ];
    for (const [text, connection] of cases) {
      // node:http takes anything after a last request for an error.
      const more = connection === 'close' && differs('Parser') ? '' : head('GET /next');
      const client = open(port).send(text + more);
      const kept = differs('Fields') ? 'keep-alive' : undefined;
      expect.soft((await client.message()).fields.connection, text).toBe(connection ?? kept);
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

  it('forwards pipelined requests one at a time, and none after their client has left', async () => {
    const { begin, proxy, upstream } = await relay();
    const { client, server } = await begin(head('GET /1') + head('GET /2') + head('GET /3'));
    server.send(ok());
    expect((await server.head()).target).toBe('/2');
    client.socket.resetAndDestroy();
    expect(await server.rest()).toBe('');
    expect([
      upstream.wires.length,
      await proxy.metric('requests_total'),
      await proxy.metric('upstream_in_flight'),
    ]).toEqual([1, 2, 0]);
  });

  it('uses no connection again that may still bring the body, after a response that outran its request', async () => {
    const { begin } = await relay();
    for (const text of [
      `${head('POST /', 'Content-Length: 100')}part`,
      head('POST /', 'Content-Length: 100', 'Expect: 100-continue'),
    ]) {
      const { client, server } = await begin(text);
      server.send(lines('HTTP/1.1 413 Content Too Large', 'Content-Length: 0'));
      let response = await client.message();
      if (differs('Interim responses') && response.status === 100) response = await client.message();
      const connection = differs('Early responses') ? 'keep-alive' : 'close';
      expect(response).toMatchObject({ status: 413, fields: { connection } });
      client.send(head('GET /inner'));
      if (connection === 'close') expect(await client.rest()).toBe('');
      expect(await server.rest()).not.toContain('inner');
    }
  });

  it('closes an upstream connection whose upload is unfinished, however long it may idle', async () => {
    const { begin } = await relay(undefined, { timeouts: { keepAlive: '1h' } });
    const size = 32 * 1024 * 1024;
    for (const upload of [
      ({ client }) => client.send('part'),
      ({ client }) => client.socket.write(Buffer.alloc(size)),
    ]) {
      const ends = await begin(head('PUT /', `Content-Length: ${size}`));
      ends.server.socket.pause();
      upload(ends);
      ends.server.send(ok('early'));
      expect((await ends.client.message()).body).toBe('early');
      ends.server.socket.removeAllListeners('data').resume();
      await ends.server.rest();
    }
  });

  it('goes on relaying a request body while the response streams', async () => {
    const { begin } = await relay();
    const { client, server } = await begin(head('POST /', CHUNKED));
    server.send(lines('HTTP/1.1 200 OK', CHUNKED));
    expect((await client.head()).fields.connection).toBe(differs('Early responses') ? 'keep-alive' : 'close');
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
    const replies = [
      ok('', 'Connection: close'),
      lines('HTTP/1.0 200 OK', 'Content-Length: 0'),
      lines('HTTP/1.1 204 A body may follow', 'Content-Length: 5'),
    ];
    const { begin } = await relay(undefined, { timeouts: { keepAlive: '1h' } });
    for (const text of [...replies, ok('', 'Keep-Alive: timeout=1')]) {
      const { client, server } = await begin(head('GET /'));
      server.send(text);
      expect((await client.message()).status, text).toBeLessThan(300);
      expect(await server.rest(), text).toBe('');
    }
  });

  it('closes an upstream connection that has been idle for timeouts.keepAlive', async () => {
    const { port, upstream } = await relay(echoTarget, { timeouts: { keepAlive: '100ms' } });
    await ask(port, head('GET /'));
    await expect.poll(() => upstream.wires[0].ended).toBe(true);
  });
});
