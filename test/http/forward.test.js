import { describe, expect, test } from 'vitest';
import { SENDER, scanRequests, scanResponses } from '../support/scanner.js';

const head = (lines) => `${lines.join('\r\n')}\r\n\r\n`;
const linesOf = ({ messages }) => messages[0].forwarded.split('\r\n\r\n')[0].split('\r\n');
const request = (lines, sender) => linesOf(scanRequests([head(lines)], { ...SENDER, ...sender }));
const response = (lines) => linesOf(scanResponses([head(lines)]));

const GET = ['GET / HTTP/1.1', 'Host: a'];
const OURS = ['X-Forwarded-For: 192.0.2.1', 'X-Forwarded-Proto: http', 'X-Forwarded-Host: a'];
const CLAIMS = ['X-Forwarded-Proto: https', 'X-Forwarded-Host: b', 'Forwarded: for=c', 'X-Real-IP: d'];

describe('a request', () => {
  test('keeps the order, case and bytes of its fields', () => {
    const lines = ['GET /%2e/\xe9?a HTTP/1.1', 'x-B:1 ', 'hOsT: a', 'X-b: \xff'];
    expect(request(lines)).toEqual([...lines, ...OURS]);
  });

  test('loses hop-by-hop fields and those named in Connection', () => {
    const hops = [
      'Connection: x-A, close',
      'X-a: 1',
      'Keep-Alive: 1',
      'TE: gzip',
      'Upgrade: x',
      'Proxy-Authorization: y',
    ];
    expect(request([...GET, ...hops, 'X-B: 2'])).toEqual([...GET, 'X-B: 2', ...OURS]);
  });

  test.each(['Content-Length: 3', 'Transfer-Encoding: chunked'])(
    'keeps Host, forwarding and %s whatever Connection names',
    (framing) => {
      const named = 'Connection: host, content-length, transfer-encoding, x-forwarded-for, x-forwarded-proto';
      const sent = request([...GET, named, framing, 'X-Forwarded-For: b', CLAIMS[0]], { trusted: true });
      expect(sent.sort()).toEqual([...GET, framing, 'X-Forwarded-For: b, 192.0.2.1', CLAIMS[0], OURS[2]].sort());
    },
  );

  test('loses the claims of an untrusted sender, in either spelling', () => {
    const claims = [...CLAIMS, 'X-Forwarded-For: e', 'X-Forwarded-Port: 1'];
    const underscored = claims.map((line) => line.replaceAll('-', '_'));
    expect(request([...GET, ...claims, ...underscored])).toEqual([...GET, ...OURS]);
  });

  test('keeps the claims of a trusted sender, and extends the chain', () => {
    const sent = request([...GET, 'X-Forwarded-For: b', ...CLAIMS, 'X-Forwarded-For: c'], { trusted: true });
    expect(sent).toEqual([...GET, ...CLAIMS, 'X-Forwarded-For: b, c, 192.0.2.1']);
  });

  test('from HTTP/1.0 gains a Host and loses its expectation', () => {
    expect(request(['GET / HTTP/1.0', 'Expect: 100-continue'], { via: true, secure: true })).toEqual([
      'GET / HTTP/1.1',
      'Host: upstream:80',
      OURS[0],
      'X-Forwarded-Proto: https',
      'Via: 1.0 ringway',
    ]);
  });

  test.each([
    ['GET http://b:1/p?q', 'GET /p?q'],
    ['GET http://b:1?q', 'GET /?q'],
    ['OPTIONS http://b:1', 'OPTIONS *'],
  ])('for %s goes out as %s, with the host of its target', (line, expected) => {
    expect(request([`${line} HTTP/1.1`, 'Host: a']).slice(0, 3)).toEqual([
      `${expected} HTTP/1.1`,
      'Host: b:1',
      OURS[0],
    ]);
  });

  test.each([
    [GET[0], ['Connection: close, upgrade', 'Upgrade: websocket'], ['Connection: Upgrade', 'Upgrade: websocket']],
    [GET[0], ['TE: gzip, trailers'], ['Connection: TE', 'TE: trailers']],
    [GET[0], ['Max-Forwards: 2'], ['Max-Forwards: 2']],
    ['OPTIONS / HTTP/1.1', ['Max-Forwards: 2'], ['Max-Forwards: 1']],
  ])('%s with %j goes out with %j', (line, fields, expected) => {
    expect(request([line, 'Host: a', ...fields])).toEqual([line, 'Host: a', ...expected, ...OURS]);
  });
});

describe('a response', () => {
  test.each([
    [
      ['HTTP/1.0 200 Fine', 'Content-Length: 0'],
      ['HTTP/1.1 200 Fine', 'Content-Length: 0'],
    ],
    [['HTTP/1.1 204', 'Content-Length: 0'], ['HTTP/1.1 204 ']],
    [
      ['HTTP/1.1 304 x', 'Connection: a, content-length', 'A: 1', 'Content-Length: 7'],
      ['HTTP/1.1 304 x', 'Content-Length: 7'],
    ],
  ])('%j goes out as %j', (lines, expected) => {
    expect(response([...lines, 'Date: then'])).toEqual([...expected, 'Date: then']);
  });

  test.each([[[]], [['Date: then', 'Connection: date']]])('gains a date when %j leaves it none', (fields) => {
    expect(response(['HTTP/1.1 204 x', ...fields])).toEqual([
      'HTTP/1.1 204 x',
      expect.stringMatching(/^Date: .+ GMT$/),
    ]);
  });
});
