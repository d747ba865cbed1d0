import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { expect, it, onTestFinished } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { owners } from '../support/client.js';
import { ask, echoTarget, head, lines, ok, withBody } from '../support/raw.js';
import { configFor } from '../support/ringway.js';
import { startUpstreams } from '../support/upstreams.js';
import { forEachPair } from './pairs.js';

const UPGRADE = ['Connection: Upgrade', 'Upgrade: chat'];
const SWITCH = lines('HTTP/1.1 101 Switching Protocols', ...UPGRADE);

async function tunnel(begin) {
  const ends = await begin(head('GET /', ...UPGRADE));
  ends.server.send(SWITCH);
  expect(await ends.client.head()).toMatchObject({ status: 101, fields: { connection: 'Upgrade', upgrade: 'chat' } });
  return ends;
}

forEachPair(({ serve, relay, differs }) => {
  it('carries a WebSocket to the owner of its key', async () => {
    const upstreams = await startUpstreams(3);
    for (const { id, server } of upstreams) {
      new WebSocketServer({ server }).on('connection', (socket) => {
        socket.send(id);
        socket.on('message', (data) => socket.send(data));
      });
    }
    const { port } = await serve(configFor(upstreams));
    for (const key of ['ann', 'bob', 'cy', 'di']) {
      const socket = new WebSocket(`ws://127.0.0.1:${port}/`, 'chat', { headers: { 'X-User': key } });
      onTestFinished(() => socket.terminate());
      const [greeting] = await once(socket, 'message');
      expect([String(greeting)]).toEqual(await owners(port, [key]));
      expect(socket.protocol).toBe('chat');
      for (const size of [0, 1, 70_000, 3_000_000]) {
        const sent = randomBytes(size);
        socket.send(sent);
        const [echo] = await once(socket, 'message');
        expect(sent.equals(echo), `${size} bytes`).toBe(true);
      }
      socket.close(4000);
      expect((await once(socket, 'close'))[0]).toBe(4000);
    }
  });

  it('holds early bytes back until the upstream agrees, and loses none on either side', async () => {
    const { begin, proxy } = await relay();
    const { client, server } = await begin(`${head('GET /', ...UPGRADE)}early`);
    await proxy.metrics();
    expect(server.unread).toBe('');
    server.send(`${SWITCH}hello`);
    await client.head();
    expect(await client.take(5)).toBe('hello');
    expect(await server.take(5)).toBe('early');
  });

  it('opens no tunnel when the upstream declines', async () => {
    const { begin } = await relay();
    const { client, server } = await begin(head('GET /', ...UPGRADE) + head('GET /next', 'X-Forwarded-For: 192.0.2.1'));
    server.send(ok('declined'));
    expect((await client.message()).body).toBe('declined');
    if (differs('Upgrades')) expect([await client.rest(), server.unread]).toEqual(['', '']);
    else expect((await server.head()).fields['x-forwarded-for']).toBe('127.0.0.1');
  });

  it('does not offer an upgrade to h2c, from HTTP/1.0, or without Connection', async () => {
    const { begin } = await relay();
    for (const text of [
      head('GET /', 'Connection: Upgrade, HTTP2-Settings', 'Upgrade: h2c', 'HTTP2-Settings: AA'),
      lines('GET / HTTP/1.0', ...UPGRADE),
      head('GET /', 'Upgrade: chat'),
    ]) {
      const { client, server, request } = await begin(text);
      expect.soft(request.text, text).not.toMatch(/upgrade|http2/i);
      server.send(SWITCH);
      expect.soft((await client.message()).status, text).toBe(502);
    }
  });

  it('makes an ordinary request of an upgrade with a body', async () => {
    const { port, upstream } = await relay(echoTarget);
    const { status } = await ask(port, withBody('POST /', 'body', ...UPGRADE));
    const seen = upstream.requests.map(({ body, fields }) => [body, fields.upgrade]);
    expect([status, seen]).toEqual(differs('Upgrades') ? [400, []] : [200, [['body', undefined]]]);
  });

  it('passes a half-close on, and keeps the other direction open', async () => {
    const { begin, proxy } = await relay();
    for (const order of [
      ['client', 'server'],
      ['server', 'client'],
    ]) {
      const ends = await tunnel(begin);
      const [first, second] = order.map((side) => ends[side]);
      first.end('question');
      expect(await second.rest(), order[0]).toBe('question');
      const answer = 'a'.repeat(4_000_000);
      second.end(answer);
      expect((await first.rest()).length, order[0]).toBe(answer.length);
    }
    await expect.poll(() => proxy.metric('upstream_in_flight')).toBe(0);
  });

  it('closes one side when the other is reset', async () => {
    const { begin, proxy } = await relay();
    for (const [lost, left] of [
      ['client', 'server'],
      ['server', 'client'],
    ]) {
      const ends = await tunnel(begin);
      ends[lost].socket.resetAndDestroy();
      expect(await ends[left].rest(), lost).toBe('');
    }
    await expect.poll(() => proxy.metric('upstream_in_flight')).toBe(0);
  });

  it('closes silent tunnels after timeouts.idle, but none with traffic in either direction', async () => {
    const { begin, proxy } = await relay(undefined, { timeouts: { idle: '1s' } });
    const [up, down] = [await tunnel(begin), await tunnel(begin)];
    const beat = setInterval(() => [up.client, down.server].map((wire) => wire.send('.')), 30);
    onTestFinished(() => clearInterval(beat));
    const [silent, halfClosed] = [await tunnel(begin), await tunnel(begin)];
    halfClosed.server.end();
    for (const wire of [silent.client, silent.server, halfClosed.server]) expect(await wire.rest()).toBe('');
    await expect.poll(() => proxy.metric('upstream_in_flight')).toBe(2);
    for (const { client, server } of [up, down]) {
      client.send('!');
      expect(await server.through('!')).toMatch(/^\.*!$/);
    }
  });
});
