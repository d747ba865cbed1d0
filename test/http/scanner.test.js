import { describe, expect, test } from 'vitest';
import { CHUNKED, UNTIL_CLOSE } from '../../src/http/head.js';
import { ResponseHead } from '../../src/http/response-head.js';
import { MAX_FIELDS, MAX_HEAD } from '../../src/http/section.js';
import { requestHead, scanRequests, scanResponses, split } from '../support/scanner.js';

const head = (...lines) => `${lines.join('\r\n')}\r\n\r\n`;
const post = (...fields) => head('POST / HTTP/1.1', 'Host: a', ...fields);
const ok = (...fields) => head('HTTP/1.1 200 OK', ...fields);
const chunked = (body) => post('Transfer-Encoding: chunked') + body;
const NEXT = head('GET /next HTTP/1.1', 'Host: a');
const sized = (size) => post(`X: ${'a'.repeat(size - post('X: ').length)}`);

const REQUESTS = [
  ['no body', head('GET /a?b HTTP/1.1', 'Host: a'), { method: 'GET', target: '/a?b', length: 0, persistent: true }],
  ['an empty line first', `\r\n${post()}`, { method: 'POST' }],
  ['an unknown method', head('BREW / HTTP/1.1', 'Host: a'), { method: 'BREW' }],
  ['OPTIONS *', head('OPTIONS * HTTP/1.1', 'Host: a'), { target: '*' }],
  ['an absolute target', head('GET HTTP://b:1/p?q HTTP/1.1', 'Host: a'), { target: '/p?q' }],
  ['an IPv6 host', head('GET / HTTP/1.1', 'Host: [::1]:80'), { target: '/' }],
  ['HTTP/1.0', head('GET / HTTP/1.0'), { persistent: false }],
  ['HTTP/1.0 with keep-alive', head('GET / HTTP/1.0', 'Connection: Keep-Alive'), { persistent: true }],
  ['close in a list', post('Connection: a', 'Connection: b ,, CLOSE'), { persistent: false }],
  [
    'blanks and high bytes',
    post('A:\t x\xff y \t', 'B:'),
    {
      fields: [
        ['Host', 'a'],
        ['A', 'x\xff y'],
        ['B', ''],
      ],
    },
  ],
  ['a counted body', `${post('content-length: 005')}a\r\n\r\n`, { length: 5, body: 'a\r\n\r\n' }],
  ['chunks', chunked('1\r\na\r\n0A\r\n0123456789\r\n0\r\n\r\n'), { length: CHUNKED, body: 'a0123456789' }],
  ['chunk extensions', chunked('1 ;a="b"\r\nx\r\n0;c\r\n\r\n'), { body: 'x' }],
  [
    'trailers',
    chunked('0\r\nSum:1\r\nContent-Length: 9\r\nHost: b\r\nX-Forwarded-For: c\r\n\r\n'),
    { trailers: 'Sum: 1\r\n' },
  ],
  ['an upgrade that Connection does not name', post('Upgrade: websocket'), { upgrade: false }],
  ['an upgrade to h2c', post('Connection: upgrade', 'Upgrade: h2c'), { upgrade: false }],
  ['an upgrade with a body', `${post('Connection: upgrade', 'Upgrade: x', 'Content-Length: 1')}a`, { upgrade: false }],
  ['a head of exactly 64 KiB', sized(MAX_HEAD), { method: 'POST' }],
  ['the most fields allowed', post(...Array(MAX_FIELDS - 1).fill('a: b')), { method: 'POST' }],
];

const BAD_REQUESTS = [
  ...['GET  / HTTP/1.1', ' GET / HTTP/1.1', 'GET /', 'GET /a b HTTP/1.1', 'GET / HTTP/1.1 ', 'GET\t/ HTTP/1.1']
    .concat('GET /\0 HTTP/1.1', 'GET /#a HTTP/1.1', 'GET / http/1.1', 'GET / HTTP/1.10', 'GET a HTTP/1.1')
    .concat('GET * HTTP/1.1', 'GET ftp://a/ HTTP/1.1', 'GET http:/// HTTP/1.1', 'GET http://u@a/ HTTP/1.1')
    .map((line) => [JSON.stringify(line), head(line, 'Host: a'), 400]),
  ...['A : b', ': b', 'A', ' A: b', 'A: b\r\n c', 'A: b\nB: c', 'A: b\rB: c', 'A: \0', 'A: \x7f', '\xe9: b', 'Host: a']
    .concat(['', '+1', '-1', '0x1', '1 1', '1,1', '1.0', '9'.repeat(16)].map((value) => `Content-Length: ${value}`))
    .concat(
      ['', 'gzip', 'chunked, gzip', 'chunked, chunked', 'xchunked', '"chunked"'].map(
        (value) => `Transfer-Encoding: ${value}`,
      ),
    )
    .concat('Content-Length: 1\r\nContent-Length: 1', 'Content-Length: 1\r\nTransfer-Encoding: chunked')
    .concat('Transfer-Encoding: chunked\r\nTransfer-Encoding: chunked')
    .map((line) => [JSON.stringify(line), post(line), 400]),
  ...[
    '\r\n',
    'g\r\n',
    '-1\r\n',
    '0x1\r\n',
    ' 1\r\n',
    '1 \r\n',
    '1\na',
    '1;a\nb\r\n',
    '1\r\nab\r\n',
    '1\r\na\n',
    '0\r\n\n',
  ]
    .concat('0\r\nA b\r\n\r\n', `${'f'.repeat(16)}\r\n`)
    .map((body) => [`the chunk ${JSON.stringify(body)}`, chunked(body), 400]),
  ...['a b', 'a/b', 'a:b', 'u@a', '[::1', 'a,b'].map((host) => [
    `the host ${host}`,
    head('GET / HTTP/1.1', `Host: ${host}`),
    400,
  ]),
  ['no Host', head('GET / HTTP/1.1'), 400],
  ['bare line feeds', 'GET / HTTP/1.1\nHost: a\n\n', 400],
  ['endless empty lines', '\r\n'.repeat(20), 400],
  ['chunks in HTTP/1.0', head('POST / HTTP/1.0', 'Transfer-Encoding: chunked'), 400],
  ['an endless chunk extension', chunked(`1;${'a'.repeat(4096)}`), 400],
  ['another coding under chunked', post('Transfer-Encoding: gzip, chunked'), 501],
  ['CONNECT', head('CONNECT a:443 HTTP/1.1', 'Host: a:443'), 501],
  ['the HTTP/2 preface', 'PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n', 505],
  ['a head one byte over 64 KiB', sized(MAX_HEAD + 1), 431],
  ['one field too many', post(...Array(MAX_FIELDS).fill('a: b')), 431],
  ['a target of 64 KiB', head(`GET /${'a'.repeat(MAX_HEAD)} HTTP/1.1`), 414],
  ['a trailer of 64 KiB', chunked(`0\r\nA: ${'a'.repeat(MAX_HEAD)}\r\n\r\n`), 431],
];

const RESPONSES = [
  ['a counted body', `${ok('Content-Length: 2')}ab`, { status: 200, body: 'ab', persistent: true }],
  [
    'chunks and trailers',
    `${ok('Transfer-Encoding: Chunked')}1\r\na\r\n0\r\nA: b\r\n\r\n`,
    { body: 'a', trailers: 'A: b\r\n' },
  ],
  ['no reason', head('HTTP/1.1 204'), { status: 204, length: 0, persistent: true }],
  ['a 204 that declares a body', head('HTTP/1.1 204 ', 'Content-Length: 3'), { length: 0, persistent: false }],
  ['a 304 with a length', head('HTTP/1.1 304 x', 'Content-Length: 3'), { length: 0, persistent: true }],
  ['HTTP/1.0', head('HTTP/1.0 200 OK', 'Content-Length: 0'), { persistent: false }],
  [
    'interim responses first',
    head('HTTP/1.1 100 Continue') + head('HTTP/1.1 103 x') + ok('Content-Length: 0'),
    { status: 200 },
  ],
  ['a length in answer to HEAD', ok('Content-Length: 3'), { length: 0, persistent: true }, 'HEAD'],
  ['chunks in answer to HEAD', ok('Transfer-Encoding: chunked'), { length: 0 }, 'HEAD'],
];

const BAD_RESPONSES = [
  ...['HTTP/1.1 20 OK', 'HTTP/1.1 2000', 'HTTP/1.1 099 x', 'HTTP/1.1 200OK', 'HTTP/1.1 200 \rx', '+OK'].map((line) =>
    head(line),
  ),
  ok('Content-Length: 1', 'Content-Length: 2'),
  ok('Transfer-Encoding: gzip'),
  head('HTTP/1.1 101 Switching Protocols'),
  head('HTTP/1.1 101 Switching Protocols', 'Connection: upgrade', 'Upgrade:'),
];

describe.each([
  ['whole', (text) => [text], false],
  ['bytewise', (text) => split(text, [1]), false],
  ['with trailing data', (text) => [text + NEXT], true],
  ['in two reads, with trailing data', (text) => [text.slice(0, -3), text.slice(-3) + NEXT], true],
])('%s', (_, deliver, trailing) => {
  test.each(REQUESTS)('a request with %s', (_, text, expected) => {
    const next = trailing ? [{ target: '/next', complete: true }] : [];
    expect(scanRequests(deliver(text))).toMatchObject({
      error: undefined,
      messages: [{ ...expected, complete: true }, ...next],
    });
  });

  test.each(BAD_REQUESTS)('a request is refused for %s', (_, text, status) => {
    const { error, messages } = scanRequests(deliver(text));
    expect(error?.status).toBe(status);
    expect(messages.filter(({ complete }) => complete)).toEqual([]);
  });

  test('an upgrade leaves what follows untouched', () => {
    const result = scanRequests(deliver(post('Connection: keep-alive, Upgrade', 'Upgrade: websocket')));
    expect(result).toMatchObject({ messages: [{ upgrade: true }], rest: trailing ? NEXT : '' });
  });

  test.each(RESPONSES)('a response with %s', (_, text, expected, method) => {
    const { messages, rest } = scanResponses(deliver(text), method);
    expect(messages.at(-1)).toMatchObject({ ...expected, complete: true });
    expect(rest).toBe(trailing ? NEXT : '');
  });

  test('a response with no length runs to the close', () => {
    const expected = { length: UNTIL_CLOSE, persistent: false, body: trailing ? `abc${NEXT}` : 'abc' };
    expect(scanResponses(deliver(`${ok()}abc`)).messages).toMatchObject([expected]);
  });

  test.each(BAD_RESPONSES)('the response %j is refused', (text) => {
    expect(scanResponses(deliver(text))).toMatchObject({ messages: [], error: { message: expect.any(String) } });
  });
});

test('no part of a message is taken for the whole, or refused', () => {
  const text = chunked('1;a\r\nb\r\n0\r\nC: d\r\n\r\n');
  for (let length = 1; length < text.length; length++) {
    const { error, messages } = scanRequests([text.slice(0, length)]);
    expect([length, error, messages.some(({ complete }) => complete)]).toEqual([length, undefined, false]);
  }
});

test('a clone outlives the bytes that it was read from', () => {
  const request = requestHead('/a', ['Host: b']);
  const bytes = Buffer.from(ok('Keep-Alive: max=9, timeout=5'));
  const response = new ResponseHead();
  response.read(bytes, 0, bytes.length);
  const copies = [request.clone(), response.clone()];
  request.bytes.fill(0);
  bytes.fill(0);
  expect([copies[0].value(0), copies[1].keepAliveHint]).toEqual(['b', 5000]);
});
