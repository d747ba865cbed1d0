import { expect, it } from 'vitest';
import { ask, CHUNKED, chunk, head, LAST_CHUNK, lines, ok, open } from '../support/raw.js';
import { forEachPair } from './pairs.js';

const OK = 'HTTP/1.1 200 OK';
const OLD_GET = lines('GET / HTTP/1.0', 'Connection: keep-alive');

forEachPair(({ relay, differs, fieldsOf }) => {
  const trailers = lines('0', 'X-Sum: 5', differs('Parser') ? 'Host: b' : 'Content-Length: 9');
  const WITH_TRAILER = `${lines(OK, CHUNKED)}2;x=y\r\nhe\r\n${chunk('llo')}${trailers}`;

  it('frames every kind of response so that the connection can carry another', async () => {
    const cases = [
      ['GET', ok('hello'), { body: 'hello', fields: { 'content-length': '5' } }],
      [
        'GET',
        WITH_TRAILER,
        {
          body: 'hello',
          trailers: expect.toSatisfy((seen) => seen['x-sum'] === (differs('Trailers') ? undefined : '5')),
        },
      ],
      ['GET', `${lines(OK)}hello`, { body: 'hello', fields: { 'transfer-encoding': 'chunked' } }, 'closes'],
      ['GET', lines(OK), { body: '' }, 'closes'],
      ['GET', `${lines('HTTP/1.0 200 Fine')}hello`, { line: 'HTTP/1.1 200 Fine', body: 'hello' }, 'closes'],
      ['GET', ok('hello', 'Connection: close'), { body: 'hello' }, 'closes'],
      ['GET', lines('HTTP/1.1 999', 'Content-Length: 0'), { line: 'HTTP/1.1 999 ' }],
      ['GET', lines('HTTP/1.1 204 No Content'), { status: 204 }],
      ['GET', lines('HTTP/1.1 304 Not Modified', 'Content-Length: 70'), { fields: { 'content-length': '70' } }],
      ['GET', lines('HTTP/1.1 304 Not Modified', CHUNKED), { status: 304 }],
      ['HEAD', lines(OK, 'Content-Length: 70'), { fields: { 'content-length': '70' } }],
      ['HEAD', lines(OK, CHUNKED), { status: 200 }],
      ['HEAD', lines(OK), { status: 200 }],
    ];
    const { port } = await relay(({ target }, wire) => {
      const [, text, , closes] = cases[target.slice(1)] ?? ['GET', ok('next')];
      wire[closes ? 'end' : 'send'](text);
    });
    const client = open(port);
    for (const [index, [method, text, expected]] of cases.entries()) {
      client.send(head(`${method} /${index}`));
      expect.soft(await (method === 'HEAD' ? client.head() : client.message()), text).toMatchObject(expected);
      expect.soft(await client.send(head('GET /next')).message(), text).toMatchObject({ line: OK, body: 'next' });
    }
  });

  it('sends an HTTP/1.0 client no chunks, trailers or 1xx responses', async () => {
    const { begin } = await relay();
    const { client, server } = await begin(OLD_GET);
    server.send(lines('HTTP/1.1 103 Early Hints') + WITH_TRAILER);
    const response = await client.message();
    expect(response).toMatchObject({ status: 200, body: 'hello', fields: { connection: 'close' } });
    expect(response.fields).not.toHaveProperty('transfer-encoding');
  });

  it('relays 1xx responses as they come', async () => {
    const { begin } = await relay();
    const { client, server, request } = await begin(head('POST /', 'Expect: 100-continue', 'Content-Length: 4'));
    expect(request.fields.expect).toBe(differs('Interim responses') ? undefined : '100-continue');
    server.send(lines('HTTP/1.1 100 Continue'));
    expect((await client.head()).status).toBe(100);
    client.send('body');
    expect(await server.take(4)).toBe('body');
    server.send(lines('HTTP/1.1 102 Processing') + lines('HTTP/1.1 103 Early Hints', 'Link: </a.css>; rel=preload'));
    if (!differs('Interim responses')) {
      expect((await client.head()).status).toBe(102);
      expect((await client.head()).fields).toEqual({ link: '</a.css>; rel=preload' });
    }
    server.send(ok());
    const response = await client.message();
    expect(response.body).toBe('ok');
    expect(fieldsOf(response)).not.toHaveProperty('connection');
  });

  it('delivers the head of an event stream, and each event, without waiting for more', async () => {
    const { begin } = await relay();
    for (const [framing, encode] of [
      [[CHUNKED], chunk],
      [[], String],
    ]) {
      const { client, server } = await begin(head('GET /events'));
      server.send(lines(OK, 'Content-Type: text/event-stream', ...framing));
      expect((await client.head()).fields['content-type']).toBe('text/event-stream');
      for (const event of ['data: 1\n\n', ': ping\n\n', 'data: 2\n\n']) {
        server.send(encode(event));
        expect(await client.take(chunk(event).length)).toBe(chunk(event));
      }
    }
  });

  it('answers 502 for a response that is malformed or ambiguous', async () => {
    const cases = [
      'SSH-2.0-server\r\n',
      lines('HTTP/2 200 OK'),
      lines('HTTP/1.1 20 OK'),
      lines('HTTP/1.1 099 Low'),
      ok('', 'A B: 1'),
      ok('', 'A: 1\rSet-Cookie: b=2'),
      ok('ab', 'Content-Length: 1'),
      lines(OK, 'Content-Length: -1'),
      ok('', ...Array(1000).fill('A: 1')),
      lines(OK, 'Transfer-Encoding: gzip'),
      lines('HTTP/1.1 101 Switching Protocols', 'Connection: Upgrade', 'Upgrade: websocket'),
    ];
    const { begin } = await relay();
    for (const text of cases) {
      const { client, server } = await begin(head('GET /'));
      server.send(text);
      expect.soft((await client.message()).body, text).toBe('502 Bad Gateway: the upstream sent an invalid response\n');
      expect.soft(await server.rest(), text).toBe('');
    }
  });

  it('never lets a broken body pass for a whole one', async () => {
    const { begin, upstream } = await relay();
    const fin = (server) => server.end();
    const reset = (server) => server.socket.resetAndDestroy();
    const cases = {
      'a short counted body': [`${lines(OK, 'Content-Length: 9')}part`, fin],
      'no last chunk': [lines(OK, CHUNKED) + chunk('part'), fin],
      'half a chunk': [`${lines(OK, CHUNKED)}9\r\npart`, fin],
      'unfinished trailers': [`${lines(OK, CHUNKED) + chunk('part')}0\r\nX-Sum: 4\r\n`, fin],
      'a bad chunk': [lines(OK, CHUNKED) + chunk('part'), (server) => server.send(`zz\r\n${LAST_CHUNK}`)],
      'a reset in a body that ends at close': [`${lines(OK)}part`, reset],
    };
    for (const [label, [text, spoil]] of Object.entries(cases)) {
      const { client, server } = await begin(head('GET /'));
      server.send(text);
      await client.through('part');
      spoil(server);
      expect.soft(await client.rest(), label).toMatch(/^(\r\n)?$/);
    }
    expect(upstream.wires).toHaveLength(Object.keys(cases).length);
  });

  it('gives no client the bytes that an upstream sends beyond its response', async () => {
    const extra = ok('stray');
    const replies = {
      '/counted': ok('') + extra,
      '/head': ok(extra),
      '/204': lines('HTTP/1.1 204 No Content', `Content-Length: ${extra.length}`) + extra,
    };
    const { port, upstream } = await relay(({ target }, wire) => wire.send(replies[target] ?? ok('next')));
    for (const start of ['GET /counted', 'HEAD /head', 'GET /204']) {
      const client = open(port).send(head(start) + head('GET /next'));
      await client.head();
      expect.soft((await client.message()).body, start).toBe('next');
      expect.soft(upstream.requests.at(-1).wire === upstream.requests.at(-2).wire, start).toBe(false);
    }
    const idle = upstream.requests.at(-1).wire;
    await idle.send(extra).rest();
    expect((await ask(port, head('GET /next'))).body).toBe('next');
  });
});
