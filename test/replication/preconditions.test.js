import { expect, it } from 'vitest';
import { hasPreconditions, preconditionsHold, removePreconditions } from '../../src/http/preconditions.js';
import { RequestHead } from '../../src/http/request-head.js';

function headOf(...fields) {
  const bytes = Buffer.from(['PUT /a HTTP/1.1', 'Host: a', ...fields, '', ''].join('\r\n'));
  const head = new RequestHead();
  head.read(bytes, 0, bytes.length);
  return head;
}

const date = (second) => `Sun, 06 Nov 1994 08:49:${second} GMT`;
const object = { etag: '"a,b"', lastModified: date(37) };

it.each([
  [['If-Match: *'], object, true],
  [['If-Match: *'], {}, true],
  [['If-Match: *'], undefined, false],
  [['If-Match: "x", "a,b"'], object, true],
  [['If-Match: "x"', 'If-Match: "a,b"'], object, true],
  [['If-Match: "*"'], object, false],
  [['If-Match: W/"a"'], { etag: 'W/"a"' }, false],
  [['If-Match: bare'], { etag: 'bare' }, true],
  [['If-Match: "a"'], {}, undefined],
  [['If-None-Match: *'], {}, false],
  [['If-None-Match: *'], undefined, true],
  [['If-None-Match: W/"a,b"'], object, false],
  [['If-None-Match: "a"'], object, true],
  [['If-None-Match: "a"'], {}, undefined],
  [['If-Match: "a"', 'If-None-Match: *'], {}, false],
  [[`If-Unmodified-Since: ${date(37)}`], object, true],
  [[`If-Unmodified-Since: ${date(36)}`], object, false],
  [['If-Unmodified-Since: Sunday, 06-Nov-94 08:49:36 GMT'], object, false],
  [['If-Unmodified-Since: Sun Nov  6 08:49:36 1994'], object, false],
  [['If-Unmodified-Since: 1'], { lastModified: 'Thu, 01 Jan 2026 00:00:00 GMT' }, true],
  [[`If-Unmodified-Since: ${date(36)}`], {}, undefined],
  [[`If-Unmodified-Since: ${date(36)}`], undefined, true],
  [[`If-Unmodified-Since: ${date(36)}`, 'If-Match: "a,b"'], object, true],
])('judges %j against %j as %s', (fields, found, verdict) => {
  expect(preconditionsHold(headOf(...fields), found)).toBe(verdict);
});

it.each(['If-Match', 'if-none-match', 'If-Unmodified-Since'])('finds and removes %s', (name) => {
  const head = headOf(`${name}: *`);
  expect(hasPreconditions(head)).toBe(true);
  removePreconditions(head);
  expect(hasPreconditions(head)).toBe(false);
});
