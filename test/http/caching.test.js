import { expect, test } from 'vitest';
import { makePrivate } from '../../src/http/caching.js';
import { textOf, writeResponseHead } from '../../src/http/forward.js';
import { ResponseHead, responseHeadOf } from '../../src/http/response-head.js';

test.each([
  ['an escaped quote', ['a="\\"", no-store'], 'private, a="\\"", no-store'],
  ['a comma after an escaped quote', ['a="\\", public, b", max-age=1'], 'private, a="\\", public, b", max-age=1'],
  ['an escaped backslash', ['a="\\\\", public'], 'private, a="\\\\"'],
  ['an open quote', ['max-age=1, a="b, public'], 'private, max-age=1, no-store'],
  ['an open quote before another line', ['a="b\\"', 'no-cache'], 'private, no-store, no-cache'],
])('a response with %s in Cache-Control is made private and loses no restriction', (_, lists, expected) => {
  const bytes = Buffer.from(`HTTP/1.1 200 OK\r\n${lists.map((list) => `Cache-Control: ${list}\r\n`).join('')}\r\n`);
  const head = new ResponseHead();
  head.read(bytes, 0, bytes.length);
  makePrivate(head);
  const sent = textOf((out) => writeResponseHead(out, head, false, ''));
  expect(sent.match(/^Cache-Control: .*/gm)).toEqual([`Cache-Control: ${expected}`]);
});

test.each(['CDN-Cache-Control', 'Surrogate-Control', 'Edge-Control', 'X-Accel-Expires'])(
  '%s, which a shared cache would obey instead, is taken off',
  (name) => {
    const head = responseHeadOf(`HTTP/1.1 200 OK\r\n${name}: 600\r\n\r\n`);
    makePrivate(head);
    expect(textOf((out) => writeResponseHead(out, head, false, ''))).not.toContain(name);
  },
);
