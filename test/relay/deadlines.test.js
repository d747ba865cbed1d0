// Each test shortens only the deadline that it is about, so no other can be what ends the wait.

import { expect, it } from 'vitest';
import { crowd } from '../../src/relay/read-buffers.js';
import { relay } from '../support/in-process.js';
import { CHUNKED, chunk, drip, echoTarget, fill, head, LAST_CHUNK, lines, ok, open, withBody } from '../support/raw.js';
import { until } from '../support/system.js';

const OK = 'HTTP/1.1 200 OK';
const HUGE = 'Content-Length: 1000000000';

it('answers 408 to a head that is not whole within limits.headTimeout, however it trickles', async () => {
  const { port } = await relay(echoTarget, {}, { limits: { headTimeout: '500ms' } });
  const kept = open(port);
  await kept.send(head('GET /')).message();
  const [silent, stalled, trickling] = [
    open(port),
    open(port).send('GET / HT'),
    open(port).send('GET / HTTP/1.1\r\nA: '),
  ];
  drip(trickling, 'a');
  for (const client of [stalled, trickling]) {
    expect(await client.message()).toMatchObject({ status: 408, fields: { connection: 'close' } });
    expect(await client.rest()).toBe('');
  }
  expect(await silent.rest()).toBe('');
  expect((await kept.send(head('GET /')).message()).status).toBe(200);
  expect((await kept.send('GET /').message()).status).toBe(408);
});

it('closes a connection without a word after limits.idleTimeout, but not one that awaits a response', async () => {
  const { begin } = await relay(undefined, {}, { limits: { idleTimeout: '200ms' } });
  const [waiting, idle] = [await begin(head('GET /')), await begin(head('GET /'))];
  idle.server.send(ok());
  await idle.client.message();
  expect(await idle.client.rest()).toBe('');
  waiting.server.send(ok());
  expect((await waiting.client.message()).status).toBe(200);
});

it('answers 408 to a body that stalls for limits.bodyTimeout, but not to a slow one', async () => {
  const { begin } = await relay(undefined, {}, { limits: { bodyTimeout: '1s' } });
  const waiting = await begin(withBody('POST /', 'whole'));
  const slow = await begin(head('POST /', CHUNKED));
  const stop = drip(slow.client, chunk('.'));
  const stalled = await begin(`${head('POST /', 'Content-Length: 9')}part`);
  expect(await stalled.client.message()).toMatchObject({ status: 408, fields: { connection: 'close' } });
  expect(await stalled.server.rest()).toBe('part');
  stop();
  slow.client.send(LAST_CHUNK);
  await slow.server.through(LAST_CHUNK);
  for (const { client, server } of [slow, waiting]) {
    server.send(ok());
    expect((await client.message()).status).toBe(200);
  }
});

it('does not take a line end after a request for the start of another', async () => {
  const { port } = await relay(echoTarget, {}, { limits: { headTimeout: '500ms' } });
  const client = open(port);
  await client.send(`${withBody('POST /', 'body')}\r\n`).message();
  expect((await open(port).send('GET /').message()).status).toBe(408);
  expect((await client.send(head('GET /next')).message()).body).toBe('/next');
});

it('blames the upstream until it has asked for an expected body, and the client from then on', async () => {
  const { begin } = await relay(undefined, { timeouts: { response: '1s' } }, { limits: { bodyTimeout: '300ms' } });
  const expecting = head('POST /', 'Expect: 100-continue', 'Content-Length: 9');
  const asked = await begin(expecting);
  asked.server.send(lines('HTTP/1.1 100 Continue'));
  const [unasked, impatient] = [await begin(expecting), await begin(`${expecting}part`)];
  expect((await asked.client.head()).status).toBe(100);
  const answers = await Promise.all([asked, unasked, impatient].map(({ client }) => client.message()));
  expect(answers.map(({ status }) => status)).toEqual([408, 504, 408]);
});

it('drops a client that reads nothing for limits.bodyTimeout', async () => {
  const { begin, proxy } = await relay(undefined, {}, { limits: { bodyTimeout: '300ms' } });
  const { client, server } = await begin(head('GET /'));
  client.socket.pause();
  fill(server.send(lines(OK, HUGE)));
  expect(await server.rest()).toBe('');
  expect(await proxy.metric('upstream_in_flight')).toBe(0);
});

it('keeps a silent tunnel open, whatever the limits on bodies and idle connections', async () => {
  const { begin } = await relay(undefined, {}, { limits: { bodyTimeout: '200ms', idleTimeout: '200ms' } });
  const upgrade = ['Connection: Upgrade', 'Upgrade: chat'];
  const { client, server } = await begin(head('GET /', ...upgrade));
  server.send(lines('HTTP/1.1 101 Switching Protocols', ...upgrade));
  await client.head();
  for (const _ of [1, 2]) expect((await (await begin(head('POST /', HUGE))).client.message()).status).toBe(408);
  client.send('!');
  expect(await server.take(1)).toBe('!');
});

it('does not hold it against a client that it once fell behind', async () => {
  const { begin } = await relay(undefined, {}, { limits: { bodyTimeout: '1s' } });
  const size = 16 * 1024 * 1024;
  const { client, server } = await begin(head('GET /'));
  server.send(lines(OK, `Content-Length: ${size + 1}`));
  await client.head();
  let read = 0;
  client.socket.removeAllListeners('data').pause();
  server.socket.write(Buffer.alloc(size));
  await until(() => crowd.stalled > 0);
  client.socket.on('data', ({ length }) => (read += length)).resume();
  await until(() => read === size);
  expect((await (await begin(head('POST /', HUGE))).client.message()).status).toBe(408);
  server.send('!');
  await until(() => read > size || client.ended);
  expect(read).toBe(size + 1);
});
