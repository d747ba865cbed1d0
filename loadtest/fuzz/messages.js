// Targets for heads, chunks and trailers, with node:http as the oracle.
import fc from 'fast-check';
import { compareRequests, compareResponses, same } from '../../test/support/framing.js';
import { requestStream, responseStream, sloppyResponse } from '../../test/support/http-messages.js';
import { nodeRequests } from '../../test/support/http-oracle.js';
import { SENDER, scanRequests, scanResponses, split } from '../../test/support/scanner.js';

const BYTES = [...'\r\n \t\0\x0b\x0c\x7f\x85\xa0\xff:;,="\\+-019afF', '\r\n', '\r\n\r\n', '\r\n ', '0\r\n\r\n'];
const NUMBERS = ['0x1', '1e1', 'ffffffff', '100000000', '1fffffffffffff', '20000000000000', '18446744073709551617'];
const WORDS = ['chunked', 'close', 'upgrade', 'h2c', 'identity', 'HTTP/1.0', 'HTTP/1.9', 'HTTP/2.0'];
const FIELDS = [
  'a:',
  'Host: b',
  'Content-Length: 0',
  'Content-Length: 3',
  'Content-Length: 3\t',
  'Transfer-Encoding: chunked',
  'Transfer-Encoding: gzip, chunked',
  'Connection: close',
  'Connection: upgrade',
  'Connection: keep-alive, a, Date, Expect',
  'Proxy-Connection: close',
  'Upgrade: websocket',
  'Upgrade:',
  'TE: trailers',
  'Trailer: a',
  'Expect: 100-continue',
  'Max-Forwards: 1',
  'X-Forwarded-For: 10.0.0.1',
].map((line) => `${line}\r\n`);
const COMMON = [...BYTES, ...NUMBERS, ...WORDS, ...FIELDS];

const sample = (stream) => (seed) => fc.sample(stream, { seed, numRuns: 200 });
const magnitude = (count) => 32 - Math.clz32(count);

function summary({ messages, error }) {
  const shapes = messages
    .slice(-2)
    .map(({ status, length, persistent, upgrade, fields, body, trailers, complete }) => [
      Math.floor(status / 100),
      Math.min(length, 1),
      persistent,
      upgrade,
      magnitude(fields.length) >> 1,
      magnitude(body.length) >> 2,
      trailers !== '',
      complete,
    ]);
  // Only the last message of a refused stream counts, or refusals would crowd the corpus.
  const outcome = error ? `${error.message} ${shapes.at(-1)?.[1]}` : `${shapes}`;
  return { outcome, accepted: !error && messages.at(-1)?.complete === true };
}

/** A body that we misread would be forwarded in good form, so node:http reads the original too. */
async function checkRequests(text, sizes) {
  const ours = await compareRequests(text, sizes, { ...SENDER, trusted: text.length % 2 === 0 });
  const theirs = await nodeRequests(Buffer.from(text, 'latin1'));
  for (const [index, { body, complete, upgrade }] of theirs.messages.entries()) {
    if (!complete || upgrade || !ours.messages[index]?.complete) break;
    same('node:http reads another body from the original', ours.messages[index].body, body);
  }
  return summary(ours);
}

export const requests = {
  share: 6,
  streams: true,
  validSeeds: true,
  seeds: sample(requestStream),
  tokens: [...COMMON, ...'/?#*@[]%', 'http://', 'HTTPS://[::1]:1', 'OPTIONS ', 'TRACE ', 'CONNECT ', 'PRI '],
  parse: (text, sizes) => scanRequests(split(text, sizes)),
  check: checkRequests,
};

export const responses = {
  share: 6,
  streams: true,
  validSeeds: true,
  seeds: sample(responseStream),
  tokens: [...COMMON, '100', '101', '199', '204', '205', '304', '426', 'HTTP/1.1 102 \r\n\r\n', 'Date: a\r\n'],
  parse: (text, sizes) => scanResponses(split(text, sizes)),
  check: async (text, sizes) => summary(await compareResponses(text, sizes, text.length % 4 === 0 ? 'HEAD' : 'GET')),
};

export const repairs = {
  ...responses,
  seeds: sample(sloppyResponse.map(({ text }) => text)),
  tokens: [...responses.tokens, '\n\n', '\n ', ' :', ', 3', 'Content-Length: 3\n', '1 \na\n'],
};

/** A request follows the body, to show where it ended. */
const around = (body) =>
  `POST / HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n${body}GET /next HTTP/1.1\r\nHost: a\r\n\r\n`;

export const chunks = {
  share: 4,
  streams: true,
  validSeeds: true,
  seeds: () => [
    '0\r\n\r\n',
    `10B\r\n${'0\r\n'.repeat(89)}\r\n0\r\n\r\n`,
    '1\r\na\r\n00A\r\n01234\r\n789\r\n0\r\n\r\n',
    '5;a=b;c="d;e"\r\n0\r\n\r\n\r\n0;f\r\n\r\n',
    `1f \t;a\r\n${'x'.repeat(31)}\r\n0\r\nDigest: a\r\nb:\r\nContent-Length: 1\r\n\r\n`,
  ],
  tokens: [...COMMON, '1\r\na\r\n', ';a=b', ';a="'],
  parse: (text, sizes) => scanRequests(split(around(text), sizes)),
  check: (text, sizes) => checkRequests(around(text), sizes),
};
