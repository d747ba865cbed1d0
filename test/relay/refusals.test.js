import { expect, it } from 'vitest';
import { relay } from '../support/in-process.js';
import { ask, CHUNKED, chunk, echoTarget, head, LAST_CHUNK, lines, open } from '../support/raw.js';

const BAD_HEADS = {
  'no version': [400, lines('GET /')],
  'two spaces in the request line': [400, lines('GET  / HTTP/1.1', 'Host: a')],
  'a space in the target': [400, head('GET /a b')],
  'a fragment': [400, head('GET /a#b')],
  'a relative target': [400, head('GET a')],
  'an asterisk with GET': [400, head('GET *')],
  'a user name in the target': [400, head('GET http://me@app.test/')],
  'a version in lower case': [400, lines('GET / http/1.1', 'Host: a')],
  'a TLS greeting': [400, '\x16\x03\x01\x00\x05hello'],
  'HTTP/2': [505, lines('PRI * HTTP/2.0')],
  CONNECT: [501, head('CONNECT app.test:443')],
  'no Host': [400, lines('GET / HTTP/1.1')],
  'two Hosts': [400, head('GET /', 'Host: app.test')],
  'a path in Host': [400, lines('GET / HTTP/1.1', 'Host: a/b')],
  'a bare LF': [400, head('GET /', 'A: 1\nB: 2')],
  'a bare CR': [400, head('GET /', 'A: 1\rB: 2')],
  'a NUL': [400, head('GET /', 'A: \0')],
  'a folded line': [400, head('GET /', 'A: 1', ' 2')],
  'a space before the colon': [400, head('POST /', 'Content-Length : 0')],
  'an empty name': [400, head('GET /', ': 1')],
  'both framings': [400, head('POST /', 'Content-Length: 5', CHUNKED) + LAST_CHUNK],
  'two lengths': [400, head('POST /', 'Content-Length: 0', 'Content-Length: 0')],
  'a list of lengths': [400, head('POST /', 'Content-Length: 0, 0')],
  'a signed length': [400, head('POST /', 'Content-Length: +0')],
  'an empty length': [400, head('POST /', 'Content-Length:')],
  'a length beyond 2^53': [400, head('POST /', 'Content-Length: 18446744073709551616')],
  'chunked twice': [400, head('POST /', CHUNKED, CHUNKED) + LAST_CHUNK],
  'chunked before another coding': [400, head('POST /', `${CHUNKED}, gzip`) + LAST_CHUNK],
  'a coding before chunked': [501, head('POST /', 'Transfer-Encoding: gzip, chunked') + LAST_CHUNK],
  'chunked in HTTP/1.0': [400, lines('POST / HTTP/1.0', CHUNKED) + LAST_CHUNK],
};

const BAD_CHUNKS = {
  'no size': '\r\nabc\r\n',
  'a prefixed size': '0x3\r\nabc\r\n',
  'a negative size': '-3\r\nabc\r\n',
  'a space after the size': '3 \r\nabc\r\n',
  'a size that overflows': '10000000000000003\r\nabc\r\n',
  'a bare LF after the size': '3\nabc\r\n',
  'a bare LF in an extension': '3;a\nb\r\nabc\r\n',
  'more data than the size': '2\r\nabc\r\n',
  'a bare LF after the data': '3\r\nabc\n',
  'a trailer with no colon': lines('0', 'GET / HTTP/1.1'),
};

it('refuses a malformed or ambiguous head, closes, and sends nothing upstream', async () => {
  const { port, upstream } = await relay(echoTarget);
  for (const [label, [status, text]] of Object.entries(BAD_HEADS)) {
    const client = open(port).send(text + head('GET /next'));
    const body = expect.stringMatching(new RegExp(`^${status} [\\w ]+: .+\n$`));
    expect.soft(await client.message(), label).toMatchObject({ status, body, fields: { connection: 'close' } });
    expect.soft(await client.rest(), label).toBe('');
  }
  expect((await ask(port, head('GET /good'))).body).toBe('/good');
  expect(upstream.requests.map(({ target }) => target)).toEqual(['/good']);
});

it('refuses a bad chunk that arrives with its head, and never completes the request', async () => {
  const { port, upstream } = await relay(echoTarget);
  for (const [label, text] of Object.entries(BAD_CHUNKS)) {
    await ask(port, head('GET /warm'));
    const client = open(port).send(head('POST /', CHUNKED) + text + LAST_CHUNK + head('GET /next'));
    expect.soft((await client.message()).status, label).toBe(400);
    expect.soft(await client.rest(), label).toBe('');
  }
  await ask(port, head('GET /warm'));
  expect(upstream.requests.filter(({ target, body }) => target !== '/warm' && body !== undefined)).toEqual([]);
});

it('cuts the upstream off when a body goes bad midway', async () => {
  const { begin } = await relay();
  for (const [label, text] of Object.entries(BAD_CHUNKS)) {
    const { client, server } = await begin(head('POST /', CHUNKED) + chunk('good'));
    await server.through('good\r\n');
    client.send(text + LAST_CHUNK);
    expect.soft((await client.message()).status, label).toBe(400);
    expect.soft(await server.rest(), label).toMatch(/^(2\r\nab\r\n|3\r\nabc\r\n)?$/);
  }
});

it('aborts, rather than answer twice, when a body goes bad after the response has begun', async () => {
  const { begin } = await relay();
  const { client, server } = await begin(head('POST /', CHUNKED));
  server.send(lines('HTTP/1.1 200 OK', CHUNKED) + chunk('begun'));
  await client.through('begun\r\n');
  expect(await client.send('zz\r\n').rest()).toBe('');
  expect(await server.rest()).toBe('');
});

it('answers the requests before a bad one first', async () => {
  const { port } = await relay(echoTarget);
  const client = open(port).send(head('GET /1') + head('GET /2') + lines('nonsense'));
  expect((await client.message()).body).toBe('/1');
  expect((await client.message()).body).toBe('/2');
  expect((await client.message()).status).toBe(400);
});

it('gets its refusal through to a client that is still uploading', async () => {
  const { port } = await relay(echoTarget);
  const client = open(port);
  client.socket.pause();
  const upload = head('POST /', 'Content-Length: x') + 'a'.repeat(512 * 1024);
  await new Promise((resolve) => client.socket.write(upload, resolve));
  await ask(port, head('GET /'));
  client.socket.resume();
  expect((await client.message()).status).toBe(400);
});
