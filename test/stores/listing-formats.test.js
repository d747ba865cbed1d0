// What each kind of listing accepts and refuses, whole and byte by byte.
import { describe, expect, test } from 'vitest';
import { fetchOf, list, open, refusal, targetsOf } from './listed.js';

const LINES = { lines: '/_keys' };
const atRoot = (body, chunkSize) => fetchOf((target) => (target === '/' ? body : undefined), chunkSize);

const OK = '<status>HTTP/1.1 200 OK</status>';
const response = (href, props) =>
  `<response><href>${href}</href><propstat><prop>${props}</prop>${OK}</propstat></response>`;
const file = (href) => response(href, '<resourcetype/><getcontentlength>1</getcontentlength>');
const folder = (href) => response(href, '<resourcetype><collection/></resourcetype>');
const withStatus = (href, status) => `<response><href>${href}</href><status>HTTP/1.1 ${status} X</status></response>`;
const multistatus = (...responses) => `<multistatus xmlns="DAV:">${responses.join('')}</multistatus>`;
const root = (...responses) => multistatus(folder('/'), ...responses);

const JSON_LISTING = `[
{ "name":"a\\"},\\\\u0041\\u0001\xff", "type":"file", "mtime":"Thu, 01 Jan 2026 00:00:00 GMT", "size":0 },
{"type":"file","name":"\\u00e9\\ud83d\\ude00"},{"name":"pipe","type":"other"},
{"name":"b #%","type":"file","size":5000000000}
]`;

const XML_LISTING = `\xef\xbb\xbf<?xml version="1.0"?>
<!-- <a> --><x:multistatus xmlns:x='DAV:' xmlns="urn:other" note="a>b">
  <x:response xmlns:y="DAV&#58;">
    <y:href> /a&amp;&#233;&#x41;<![CDATA[&<]]>%3a\xc3\xa0 </y:href><href>/foreign</href>
    <x:propstat><x:prop><x:resourcetype><collection/></x:resourcetype></x:prop><x:status>HTTP/1.1 200 OK</x:status></x:propstat>
    <x:propstat><x:status>HTTP/1.1 200 OK</x:status><x:prop><y:getcontentlength> 7 </y:getcontentlength></x:prop></x:propstat>
  </x:response >
  <response xmlns="DAV:">
    <href>b</href>
    <propstat><prop><resourcetype><collection/></resourcetype></prop><status>HTTP/1.1 404 Not Found</status></propstat>
    <propstat><prop><getcontentlength>0</getcontentlength></prop>${OK}</propstat>
  </response>
  ${[folder('https://store.test:8443'), withStatus('/gone', 404), response('/c', '<resourcetype/>')]
    .join('')
    .replaceAll('<response>', '<response xmlns="DAV:">')}
</x:multistatus>`;

describe.each([1, 65_536])('in chunks of %i bytes', (size) => {
  test('autoindex gives names as bytes', async () => {
    expect(await list(atRoot(JSON_LISTING, size), 'autoindex')).toEqual([
      { target: '/a%22%7D%2C%5Cu0041%01%FF', size: 0, ambiguous: true },
      { target: '/%C3%A9%F0%9F%98%80', ambiguous: true },
      { target: '/b%20%23%25', size: 5_000_000_000, ambiguous: false },
    ]);
  });

  test.each([
    ['<html>secret', /HTML or XML.*autoindex_format json/],
    ['secret', /not nginx's JSON/],
    ['[]secret', /not nginx's JSON/],
    ['[][]', /not nginx's JSON/],
    ['["secret"]', /not nginx's JSON/],
    ['[{"name":secret}]', /not nginx's JSON/],
    ['[{"name":"secret"}]', /not nginx's JSON/],
    ['[{"name":1,"type":"file"}]', /not nginx's JSON/],
    ['[{"name":"secret","type":"file","size":-1}]', /not nginx's JSON/],
    ['[{"name":"secret","type":"file"},]', /not nginx's JSON/],
    ['[{"name":"secret","type":"file"}{"name":"b","type":"file"}]', /not nginx's JSON/],
    ...['', '.', '..', '../secret', '\\u0000'].map((name) => [
      `[{"name":"${name}","type":"directory"}]`,
      /no file can/,
    ]),
  ])('autoindex refuses %j', async (body, expected) => {
    const message = await refusal(atRoot(body, size), 'autoindex');
    expect(message).toMatch(expected);
    expect(message).not.toContain('secret');
  });

  test('webdav goes by namespaces, and resolves references', async () => {
    expect(await list(atRoot(XML_LISTING, size), 'webdav')).toEqual([
      { target: '/a%26%C3%A9A%26%3C%3A%C3%A0', size: 7, ambiguous: true },
      { target: '/b', size: 0, ambiguous: false },
      { target: '/c', ambiguous: false },
    ]);
  });

  test.each([
    ['secret', /no element/],
    ['<!DOCTYPE html><html>secret</html>', /DOCTYPE/],
    ['<multistatus>secret</multistatus>', /not a multistatus/],
    [`${root()}secret`, /text outside/],
    [root() + root(), /goes on after/],
    [root('<secret></other>'), /does not match/],
    [root('<secret:a/>'), /not declared/],
    [root('<secret a=1/>'), /cannot be read/],
    [root('<a>'.repeat(40)), /nested/],
    [root(file('/&secret;')), /no known reference/],
    [root(file('/secret&#x110000;')), /no known reference/],
    [root(file('/secret%')), /not percent-encoded/],
    [root(file('/secret?a')), /not percent-encoded/],
    [root(file('/secret/')), /ends in a slash/],
    [root(file('')), /without an href/],
    [root(file('/secret</href><href>/b')), /several members/],
    [root(response('/secret', '')), /a file or a folder/],
    [root(withStatus('/secret', 403)), /status 403/],
    [multistatus(), /does not describe the folder/],
    [multistatus(file('/')), /does not describe the folder/],
  ])('webdav refuses %j', async (body, expected) => {
    const message = await refusal(atRoot(body, size), 'webdav');
    expect(message).toMatch(expected);
    expect(message).not.toContain('secret');
  });

  test('lines are taken as they are', async () => {
    const fetch = fetchOf(() => '\xef\xbb\xbf/a%3a?b=1\r\n\r\n \t\n//\xc3\xa0\n/last', size);
    const targets = ['/a%3a?b=1', '//\xc3\xa0', '/last'];
    expect(await list(fetch, LINES)).toEqual(targets.map((target) => ({ target, ambiguous: false })));
    expect(fetch.asked).toEqual(['/_keys']);
  });

  test.each(['secret', '/secret 12', '/secret#a', '/secret\r/b', 'http://a/secret', '\xef\xbb\xbf/secret', '\xa0'])(
    'the line %j is refused by its number',
    async (line) => {
      const fetch = fetchOf(() => `/a\n\n${line}\n/b\n`, size);
      const message = await refusal(fetch, LINES);
      expect(message).toMatch(/^line 3 of the listing is not a request target/);
      expect(message).not.toContain('secret');
    },
  );
});

test.each([
  ['autoindex', JSON_LISTING],
  ['webdav', XML_LISTING],
])('%s refuses a document that is cut anywhere', async (kind, body) => {
  const accepted = [];
  for (let length = 0; length <= body.length; length++) {
    if ((await refusal(atRoot(body.slice(0, length)), kind)) === 'not refused') accepted.push(length);
  }
  expect(accepted).toEqual([body.length]);
});

test.each([
  ['autoindex', '[{"name":"', 'a', /entry of more than/],
  ['webdav', '<multistatus xmlns="DAV:"><response><href>', 'a', /longer than/],
  ['webdav', '<multistatus xmlns="DAV:"><response><href>', 'a<!---->', /value of more than/],
  [LINES, '/', 'a', /line 1 of the listing is longer than/],
])('%j refuses a name without end', async (kind, start, more, expected) => {
  function* body() {
    yield start;
    for (;;) yield more.repeat(1000);
  }
  const fetch = fetchOf(() => ({ body: body() }));
  expect(await refusal(fetch, kind)).toMatch(expected);
});

describe('the hrefs in a folder', () => {
  const store = (href) =>
    fetchOf((target) => (target === '/' ? root(folder('d%20:')) : multistatus(folder('./'), file(href))));

  test.each(['a', './a', '/d%20%3a/a', '/d :/%61', 'http://store.test/d%20:/a', '//store.test/d%20:/a'])(
    '%s is a member',
    async (href) => {
      const fetch = store(href);
      expect(targetsOf(await list(fetch, 'webdav'))).toEqual(['/d%20%3A/a']);
      expect(fetch.asked).toEqual(['/', '/d%20%3A/']);
    },
  );

  test.each(['/', '/other', '../a', '%2e%2e/a', '/d%20:a', 'a/b', 'a%2Fb', 'http://store.test/a'])(
    '%s is refused',
    async (href) => {
      expect(await refusal(store(href), 'webdav')).toMatch(/outside the folder/);
    },
  );
});

test.each([
  [{ status: 404 }, /status 404; name a path/],
  [{ status: 206 }, /status 206/],
  [{ status: 301 }, /status 301/],
  [{ status: 401 }, /status 401; send credentials/],
  [{ status: 503 }, /status 503; see the store's log/],
  [{ headers: {} }, /Content-Length or in chunks/],
  [{ headers: { 'content-length': '3', 'content-encoding': 'gzip' } }, /compressed/],
])('lines under %j are refused, and discarded', async (head, expected) => {
  const fetch = fetchOf(() => ({ ...head, body: '/a\n' }));
  expect(await refusal(fetch, LINES)).toMatch(expected);
  expect(fetch.discarded).toEqual(['/_keys']);
});

test('no lines, with a length, are an empty listing', async () => {
  const fetch = fetchOf(() => ({ headers: { 'content-length': '0' } }));
  expect(await open(fetch, LINES)).toMatchObject({ count: 0, rootMissing: false });
});
