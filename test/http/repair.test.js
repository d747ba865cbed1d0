import { describe, expect, test } from 'vitest';
import { ResponseHead } from '../../src/http/response-head.js';
import { MAX_FIELDS, MAX_HEAD } from '../../src/http/section.js';
import { scanRequests, scanResponses, split } from '../support/scanner.js';

const OK = 'HTTP/1.1 200 OK\r\n';
const FIVE = 'Content-Length: 5\r\n';
const CHUNKED = 'Transfer-Encoding: chunked\r\n';
const CHUNKS = '5\r\nhello\r\n0\r\n\r\n';
const CONTINUE = 'HTTP/1.1 100 Continue\r\n\r\n';
const counted = (fields = '', start = OK) => `${start}${fields}${FIVE}\r\nhello`;
const chunked = (chunks = CHUNKS, fields = CHUNKED, start = OK) => `${start}${fields}\r\n${chunks}`;
const trailed = (trailers) => chunked(`5\r\nhello\r\n0\r\n${trailers}`);
const sized = (lengths) => `${OK}${lengths.map((length) => `Content-Length: ${length}\r\n`).join('')}\r\nhello`;
const [COUNTED, IN_CHUNKS] = [counted(), chunked()];

/** What is sent, and what is forwarded for it. */
const HARMLESS = [
  [counted('', 'HTTP/1.1 200 O\0\x7fK\r\n'), counted('', 'HTTP/1.1 200 O  K\r\n')],
  [sized(['5'.padStart(15, '0')]).replace(' ', '  '), sized(['5'.padStart(15, '0')])],
  [counted('', 'HTTP/1.1  200 OK\r\n'), COUNTED],
  [counted('', 'HTTP/1.1\t200\tOK\r\n'), COUNTED],
  [counted('', 'HTTP/1.1  200\r\n'), counted('', 'HTTP/1.1 200 \r\n')],
  [counted('A: b\0\x01\x0b\x1f\x7f\t\xa0\r\n'), counted('A: b     \t\xa0\r\n')],
  [chunked(CHUNKS, CHUNKED, 'HTTP/1.1  200 OK\r\n'), IN_CHUNKS],
];

const DOUBTFUL = [
  ['HTTP/1.1 200 OK\nContent-Length: 5\n\nhello', COUNTED],
  [counted('', 'HTTP/1.1 200 OK\n'), COUNTED],
  [`${OK}${FIVE}\nhello`, COUNTED],
  [counted('A: b\n'), counted('A: b\r\n')],
  ...['\r\n', '\n', '\r\n\n\r\n'].map((blank) => [blank + COUNTED, COUNTED]),
  [`${CONTINUE}\r\n${COUNTED}`, CONTINUE + COUNTED],
  [`HTTP/1.1 100 Continue\n\n${COUNTED.replace(' ', '  ')}`, CONTINUE + COUNTED],
  [`HTTP/1.1 100 Continue\n\n${COUNTED}`, CONTINUE + COUNTED],
  ...['0.9', '2.0'].map((version) => [counted('', `HTTP/${version} 200 OK\r\n`), COUNTED]),
  [counted('A: b\r\n \tc\r\n\td\r\n'), counted('A: b c d\r\n')],
  [counted('A: b\r\n Content-Length: 3\r\n'), counted('A: b Content-Length: 3\r\n')],
  [counted('A \t: b\r\n'), counted('A: b\r\n')],
  [`${OK}Content-Length:\r\n 5\r\n\r\nhello`, COUNTED],
  [`${OK}Content-Length : 5\r\n\r\nhello`, COUNTED],
  ...[['5', '5'], ['5', '05'], ['5, 5'], [`${'0'.repeat(20)}5`]].map((list) => [sized(list), COUNTED]),
  [`${OK}content-length: 0\r\nCONTENT-LENGTH: 00\r\n\r\n`, `${OK}Content-Length: 0\r\n\r\n`],
  ...[FIVE + CHUNKED, CHUNKED + FIVE + FIVE].map((fields) => [chunked(CHUNKS, fields), IN_CHUNKS]),
  [chunked(CHUNKS, `${CHUNKED}Connection: keep-alive\r\n`, 'HTTP/1.0 200 OK\r\n'), IN_CHUNKS],
  ...['5 \r\n', '5\t \r\n', '5\n', '5 \n', '5;a\n', '5;a\0\x01\r\n'].map((line) => [
    chunked(`${line}hello\r\n0\r\n\r\n`),
    IN_CHUNKS,
  ]),
  ...['\n0\r\n\r\n', '\r\n0 \r\n\r\n', '\r\n0\n\r\n', '\r\n0\r\n\n'].map((end) => [
    chunked(`5\r\nhello${end}`),
    IN_CHUNKS,
  ]),
  ...[
    'A: b c\n\n',
    'A : b c\r\n\r\n',
    'A: b\r\n c\r\n\r\n',
    'A: b c\r\nB C: d\r\n e\r\n\r\n',
    ' B: d\r\nA: b c\r\n\r\n',
  ]
    .concat('A: b c\nContent-Length: x\n\n', 'A: b c\r\nContent-Length: 1\r2\r\n\r\n')
    .map((trailers) => [trailed(trailers), trailed('A: b c\r\n\r\n')]),
  [`HTTP/1.1 304 x\r\n${FIVE}${FIVE}\r\n`, `HTTP/1.1 304 x\r\n${FIVE}\r\n`],
  [`HTTP/1.1 204 x\r\n${FIVE}${CHUNKED}\r\n`, 'HTTP/1.1 204 x\r\n\r\n'],
  [`HTTP/1.1 304 x\r\nContent-Length: ${'9'.repeat(16)}\r\n\r\n`, 'HTTP/1.1 304 x\r\n\r\n'],
  [`${OK}Content-Length: ${'9'.repeat(16)}\r\n\r\n`, `${OK}\r\n`, 'HEAD'],
];

const REFUSED = [
  ...[['5', '4'], ['5, 4'], ['5,'], ['5', ''], ['5 5'], ['5\r\n 5'], ['+5'], ['5\x0b'], ['9'.repeat(16)]].map(sized),
  ...['A: b\rc', 'A: b\r', 'A', ': b', 'A B: c', 'A\x01: b', ' A: b'].map((line) => counted(`${line}\r\n`)),
  ...['identity', 'gzip, chunked', 'chunked\x0b', `chunked\r\n${CHUNKED.trim()}`].map((coding) =>
    chunked(CHUNKS, `Transfer-Encoding: ${coding}\n`),
  ),
  chunked(CHUNKS, `${CHUNKED}${FIVE}Content-Length: 4\r\n`),
  ...[' 5\r\n', '\n5\r\n', '5 5\r\n', '5\0\r\n', '5\r\r\n', '5;a\rb\r\n'].map((line) =>
    chunked(`${line}hello\r\n0\r\n\r\n`),
  ),
  ...['0\r\n\r\n', ' \n0\r\n\r\n', '\n\n0\r\n\r\n'].map((end) => chunked(`5\r\nhello${end}`)),
  ...['A\n\n', 'A: b\rc\n\n'].map(trailed),
  ...[' HTTP/1.1 200 OK', 'HTTP/1.1  2000', 'HTTP/1.1  099', 'HTTP/2 200'].map((line) => counted('', `${line}\n`)),
];

const TOO_LARGE = [
  ['empty lines', '\n'.repeat(MAX_HEAD)],
  ['folded lines', `${OK}A: b\n${' \n'.repeat(MAX_HEAD / 2)}`],
  ['fields, before they end', OK + 'A: b\n'.repeat(MAX_FIELDS + 1)],
  ['a head that outgrows 64 KiB when repaired', `${`${OK}A: `.padEnd(MAX_HEAD - 2, 'b')}\n\n`],
  ['blanks after a chunk size', chunked(`5${' '.repeat(4096)}`)],
  ['trailers', trailed(`A: b\n${' \n'.repeat(MAX_HEAD / 2)}`)],
];

/** The forwarded text without its date, and with the body in one chunk however it was read. */
function forwarded({ messages }) {
  const text = messages.map((message) => message.forwarded).join('');
  return text
    .replace(/Date: .*\r\n/, '')
    .replace(/(?<=\r\n\r\n)(\d\r\n[helo]+\r\n)+/, `5\r\n${messages.at(-1).body}\r\n`);
}

/** Whole, bytewise and cut in two at each place. */
const deliveries = (text) => [split(text, [1]), ...Array.from(text, (_, at) => [text.slice(0, at), text.slice(at)])];

describe.each([
  ['kept', HARMLESS, true],
  ['given up', DOUBTFUL, false],
])('with its connection %s,', (_, cases, persistent) => {
  test.each(cases)('%j is repaired', (text, clean, method) => {
    for (const pieces of deliveries(`${text}\n\nnext`)) {
      const result = scanResponses(pieces, method);
      expect(result).toMatchObject({ error: undefined, rest: '\n\nnext' });
      expect([forwarded(result), result.messages.at(-1).persistent]).toEqual([clean, persistent]);
    }
  });
});

test.each(REFUSED)('%j is refused', (text) => {
  for (const pieces of deliveries(text)) expect(scanResponses(pieces).error).toBeDefined();
});

test.each(TOO_LARGE)('there is a bound on %s', (_, text) => {
  for (const sizes of [[Infinity], [1], [1000]]) expect(scanResponses(split(text, sizes)).error).toBeDefined();
});

test('the bound on a size line is for each line', () => {
  const { messages } = scanResponses([chunked(`${'1\na\n'.repeat(5000)}0\n\n`)]);
  expect(messages).toMatchObject([{ body: 'a'.repeat(5000), complete: true }]);
});

test('another protocol is refused without waiting for a line end', () => {
  expect(scanResponses(['\x15\x03\x03\0\x02\x02\x32 and more bytes']).error).toBeDefined();
});

test.each([
  'POST / HTTP/1.1\r\nHost: a\r\nA: \x01\r\n\r\n',
  ...['5 \r\nhello\r\n0\r\n\r\n', '5;\x01\r\nhello\r\n0\r\n\r\n', '0\r\nA: b\n\n', '0\r\nA : b\r\n\r\n'].map((chunks) =>
    chunked(chunks, CHUNKED, 'POST / HTTP/1.1\r\nHost: a\r\n'),
  ),
])('the request %j is not repaired', (text) => {
  expect(scanRequests([text]).error?.status).toBe(400);
});

test('a clone of a repaired head is the same head', () => {
  const bytes = Buffer.from(`\n${OK}A: b\n c\n${FIVE}${FIVE}\n`);
  const head = new ResponseHead();
  head.read(bytes, 0, bytes.length);
  const copy = head.clone();
  bytes.fill(0);
  head.bytes.fill(0);
  expect([copy.value(0), copy.count, copy.length, copy.persistent]).toEqual(['b c', 2, 5, false]);
});
