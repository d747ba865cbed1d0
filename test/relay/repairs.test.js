import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { request } from '../support/client.js';
import { relay, serve } from '../support/in-process.js';
import { CHUNKED, chunk, head, LAST_CHUNK, lines, ok, open, rawUpstream } from '../support/raw.js';
import { configFor, FAST_CHECKS } from '../support/ringway.js';
import { accepts, freePort, startProcess, tempFolder, until } from '../support/system.js';
import { describeWith, findTool } from '../support/tools.js';

const OK = 'HTTP/1.1 200 OK';
const BARE = `${OK}\nContent-Length: 5\n\nhello`;

it('relays a sloppy response in clean form, and keeps its connection only if the framing was plain', async () => {
  const cases = [
    [ok('hello').replace(' ', '  '), 'kept'],
    [ok('hello', 'A: b\x01c'), 'kept'],
    [BARE],
    [ok('hello', 'Content-Length: 5')],
    [ok('hello', 'A: b', ' c')],
    [ok(chunk('hello') + LAST_CHUNK, CHUNKED)],
    [`${lines(OK, CHUNKED)}5 \r\nhello\r\n${LAST_CHUNK}`],
    [`${lines(OK, CHUNKED) + chunk('hello')}0\r\nA: b\n\n`],
    [`\r\n${ok('hello')}`],
    [`${lines('HTTP/1.1 100 Continue')}\r\n${ok('hello')}`],
    [`HTTP/1.1 100 Continue\n\n${ok('hello')}`],
    [`${ok('hello')}\r\n`],
  ];
  const { port, upstream } = await relay(({ target }, wire) => wire.send(cases[target.slice(1)]?.[0] ?? ok('next')));
  const client = open(port);
  for (const [index, [text, kept]] of cases.entries()) {
    let response = await client.send(head(`GET /${index}`)).message();
    if (response.status === 100) response = await client.message();
    expect(response, text).toMatchObject({ line: OK, body: 'hello' });
    expect(response.text, text).toMatch(/^([ -~]+\r\n)+\r\n$/);
    expect(response.text.match(/^(content-length|transfer-encoding):/gim), text).toHaveLength(1);
    expect((await client.send(head('GET /next')).message()).body, text).toBe('next');
    const [first, second] = upstream.requests.slice(-2);
    expect(first.wire === second.wire, text).toBe(kept !== undefined);
  }
});

it('opens a tunnel after a sloppy 101, and leaves its bytes alone', async () => {
  const { begin } = await relay();
  const { client, server } = await begin(head('GET /', 'Connection: Upgrade', 'Upgrade: chat'));
  server.send('HTTP/1.1 101 Go\nConnection: Upgrade\nUpgrade: chat\n\n\n\0a\n');
  expect((await client.head()).status).toBe(101);
  expect(await client.take(4)).toBe('\n\0a\n');
});

it('holds sloppy responses for a quorum', async () => {
  const upstreams = await Promise.all(['a', 'b'].map((id) => rawUpstream(id, (_, wire) => wire.send(BARE))));
  const { port } = await serve(
    configFor(upstreams, { key: 'path', replicas: { count: 2, readQuorum: 2, writeQuorum: 2 } }),
  );
  for (const method of ['PUT', 'GET']) {
    expect(await request(port, { method }), method).toMatchObject({ status: 200, body: 'hello' });
  }
  expect(upstreams.map(({ requests }) => requests.length)).toEqual([2, 2]);
});

it('judges a health check by the status of a sloppy response', async () => {
  let status = 503;
  const answer = (_, wire) => wire.end(`\nHTTP/1.0  ${status} x\nA : b\n\n`);
  const { proxy, port } = await relay(answer, { health: { ...FAST_CHECKS, path: '/up' } });
  await expect.poll(() => proxy.stdout).toContain('GET /up answered 503');
  status = 200;
  await expect.poll(async () => (await request(port)).status).toBe(200);
});

describeWith(['python3'], 'a CGI script', () => {
  it('is relayed with the line ends that it prints', async () => {
    const [folder, port] = [tempFolder(), await freePort()];
    mkdirSync(join(folder, 'cgi-bin'));
    const script = '#!/bin/sh\necho "Content-Type: text/plain"\necho\necho "hello $QUERY_STRING"\n';
    writeFileSync(join(folder, 'cgi-bin/hello'), script, { mode: 0o755 });
    startProcess(findTool('python3'), ['-m', 'http.server', '--cgi', '--bind', '127.0.0.1', `${port}`], {
      cwd: folder,
    });
    await until(() => accepts(port));
    const get = head('GET /cgi-bin/hello?you');
    expect(await open(port).send(get).rest()).toContain('text/plain\n\nhello');

    const proxy = await serve(configFor([`127.0.0.1:${port}`]));
    expect(await request(proxy.port, { path: '/cgi-bin/hello?you' })).toMatchObject({
      status: 200,
      headers: { 'content-type': 'text/plain' },
      body: 'hello you\n',
    });
  });
});
