import { join } from 'node:path';
import { expect, it } from 'vitest';
import { HashRing } from '../../src/index.js';
import { FAILURES } from '../../src/telemetry/counters.js';
import { keys } from '../support/client.js';
import { ask, CHUNKED, chunk, head, lines, ok, open, rawUpstream } from '../support/raw.js';
import { configFor } from '../support/ringway.js';
import { startStallingServer } from '../support/sessions.js';
import { freePort, tempFolder } from '../support/system.js';
import { forEachPair } from './pairs.js';

/** A Unix socket whose listen queue is full. */
async function fullSocket() {
  const server = await startStallingServer('bad', join(tempFolder(), 'app.sock'));
  await server.stall(3_600_000);
  await server.fill();
  return server.entry.address;
}

async function failuresOf(proxy, upstream) {
  const counts = await Promise.all(
    FAILURES.map((cause) => proxy.metric('upstream_failures_total', { upstream, cause })),
  );
  return FAILURES.flatMap((cause, at) => Array(counts[at]).fill(cause));
}

const acting = (act) => async () => (await rawUpstream('bad', (_request, wire) => act(wire))).address;

forEachPair(({ serve, relay }) => {
  it.each([
    ['refuses the connection', 'refused', 200, async () => `127.0.0.1:${await freePort()}`],
    ['has a full queue', 'busy', 200, fullSocket],
    ['says nothing', 'timeout', 200, acting(() => {})],
    ['closes', 'broken', 200, acting((wire) => wire.end())],
    ['sends nonsense', 'broken', 502, acting((wire) => wire.send('nonsense\r\n\r\n'))],
  ])('counts an upstream that %s as %s, and the client gets %i', async (_name, cause, status, start) => {
    const good = await rawUpstream('good', (_request, wire) => wire.send(ok()));
    const upstreams = [{ id: 'bad', address: await start() }, good];
    const proxy = await serve(configFor(upstreams, { timeouts: { response: cause === 'timeout' ? '1s' : '1h' } }));
    const key = keys(20).find((one) => new HashRing(['bad', 'good']).getNode(one) === 'bad');
    expect((await ask(proxy.port, head('GET /', `X-User: ${key}`))).status).toBe(status);
    expect([await failuresOf(proxy, 'bad'), await failuresOf(proxy, 'good')]).toEqual([[cause], []]);
    expect(await proxy.metric('requests_total')).toBe(1);
  });

  it('counts a response that breaks off, under its own status', async () => {
    const { begin, proxy } = await relay();
    const { client, server } = await begin(head('GET /'));
    server.end(lines('HTTP/1.1 200 OK', CHUNKED) + chunk('part'));
    await client.rest();
    expect([await failuresOf(proxy, 'a'), await proxy.metric('requests_total', { code: 200 })]).toEqual([
      ['broken'],
      1,
    ]);
    expect(proxy.logs('the upstream closed the connection early')).toMatchObject([{ pool: 'app', upstream: 'a' }]);
  });

  it('counts no failure for a 500, a stale connection, a client that leaves, or the end of a tunnel', async () => {
    const { begin, proxy, upstream } = await relay();
    const { client, server } = await begin(head('GET /'));
    server.send(lines('HTTP/1.1 500 Oops', 'Content-Length: 0'));
    await client.message();
    client.send(head('GET /'));
    await server.head();
    server.end();
    const second = await upstream.accept();
    await second.head();
    client.socket.resetAndDestroy();
    await second.rest();
    const upgrade = ['Connection: Upgrade', 'Upgrade: chat'];
    const tunnel = await begin(head('GET /', ...upgrade));
    tunnel.server.send(lines('HTTP/1.1 101 Switching Protocols', ...upgrade));
    await tunnel.client.head();
    tunnel.server.socket.resetAndDestroy();
    await tunnel.client.rest();
    expect(await failuresOf(proxy, 'a')).toEqual([]);
    for (const code of [500, 499, 101]) expect(await proxy.metric('requests_total', { code }), code).toBe(1);
    expect(await proxy.metric('request_duration_seconds_count')).toBe(3);
  });

  it('does not blame an upstream that falls silent while the client owes it more of the body', async () => {
    const { begin, proxy } = await relay(undefined, { timeouts: { idle: '200ms' } });
    const { client, server } = await begin(head('POST /', CHUNKED));
    server.send(lines('HTTP/1.1 200 OK', CHUNKED));
    await client.rest();
    expect(await failuresOf(proxy, 'a')).toEqual([]);
  });

  it('takes an upstream out for refusing requests, without waiting for its next check', async () => {
    const upstream = await rawUpstream('a', (_request, wire) => wire.send(ok('', 'Connection: close')));
    const proxy = await serve(configFor([upstream], { health: { interval: '1h', fall: 2 } }));
    await upstream.stop();
    for (const up of [1, 0]) {
      expect((await ask(proxy.port, head('GET /'))).status).toBe(502);
      expect(await proxy.metric('upstream_up')).toBe(up);
    }
  });

  it('frames its own answers, and keeps them out of caches', async () => {
    const routes = [{ prefix: '/app', pool: 'app' }];
    const { port } = await serve(configFor([`127.0.0.1:${await freePort()}`], { missingKey: 'reject' }, { routes }));
    const client = open(port);
    for (const [status, target, ...fields] of [
      [404, '/'],
      [400, '/app'],
      [502, '/app', 'X-User: u'],
    ]) {
      const bodiless = await client.send(head(`HEAD ${target}`, ...fields)).head();
      const whole = await client.send(head(`GET ${target}`, ...fields)).message();
      const expected = { status, fields: { 'cache-control': 'no-store', 'content-length': String(whole.body.length) } };
      expect([bodiless, whole]).toMatchObject([expected, expected]);
      expect(whole.body).toMatch(new RegExp(`^${status} .+: .+\n$`));
    }
  });
});
