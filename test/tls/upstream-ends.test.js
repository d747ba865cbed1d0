// How connections to https:// upstreams begin and end.

import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createServer as createPlainServer } from 'node:net';
import { createServer } from 'node:tls';
import { describe, expect, it, onTestFinished } from 'vitest';
import { HOSTS, settings, startHost } from '../library/host.js';
import { createAuthority } from '../support/certificates.js';
import { each, keys, request } from '../support/client.js';
import { serve } from '../support/in-process.js';
import { lines, ok, rawUpstream } from '../support/raw.js';
import { configFor, FAST_CHECKS } from '../support/ringway.js';
import { freePort, until } from '../support/system.js';
import { describeWith } from '../support/tools.js';

const PROXIES = {
  relay: (upstreams, pool) => serve(configFor(upstreams, pool)),
  middleware: (upstreams, pool) => startHost(HOSTS['node:http'], settings(upstreams, pool)),
};
const LARGE = randomBytes(3e6).toString('latin1');
const UNSIZED = lines('HTTP/1.1 200 OK');

/** By the path. `plain` is the socket under TLS. */
const ANSWERS = {
  kept: (socket) => socket.write(ok()),
  last: (socket) => socket.end(ok('ok', 'Connection: close')),
  whole: (socket) => socket.end(`${UNSIZED}ok`),
  large: (socket) => socket.end(UNSIZED + LARGE, 'latin1'),
  cut: (socket, plain) => socket.write(`${UNSIZED}ok`, () => plain.end()),
  largeCut: (socket, plain) => socket.write(UNSIZED + LARGE, 'latin1', () => plain.end()),
  sizedCut: (socket, plain) => socket.write(ok(LARGE), 'latin1', () => plain.end()),
  garbage: (socket, plain) => socket.write(`${UNSIZED}ok`, () => plain.write('this is not TLS')),
};

async function startSecure(options) {
  const authority = createAuthority();
  const { cert, key } = authority.issue('127.0.0.1');
  const [plains, resumed] = [new Map(), []];
  const secure = createServer({ cert, key, ...options }, (socket) => {
    const plain = plains.get(socket.remotePort);
    resumed.push(socket.isSessionReused());
    socket.on('error', () => {}).on('data', (bytes) => ANSWERS[/^GET \/(\w+)/.exec(bytes)[1]](socket, plain));
  });
  const server = createPlainServer((plain) => {
    plains.set(
      plain.remotePort,
      plain.on('error', () => {}),
    );
    secure.emit('connection', plain);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    server.close();
    for (const plain of plains.values()) plain.destroy();
  });
  return { address: `https://127.0.0.1:${server.address().port}`, tls: { ca: authority.certFile }, resumed };
}

const outcome = (port, path) =>
  request(port, { path: `/${path}` }).then(
    ({ status, bytes }) => (status === 200 ? bytes.length : 'cut'),
    () => 'cut',
  );

describeWith(['openssl'], 'https upstreams', () => {
  describe.each(Object.entries(PROXIES))('%s', (_name, start) => {
    it.each(['TLSv1.2', 'TLSv1.3'])('resume their sessions under %s', async (maxVersion) => {
      const { address, tls, resumed } = await startSecure({ maxVersion });
      const { port } = await start([address], { tls });
      await each(keys(20), () => outcome(port, 'last'), 1);
      expect(resumed).toEqual([false, ...Array(19).fill(true)]);
    });

    it('pass on the cut of a body with no length, and only that', async () => {
      const { address, tls } = await startSecure();
      const { port } = await start([address], { tls });
      const expected = { cut: 'cut', whole: 2, large: 3e6, largeCut: 'cut', garbage: 'cut', sizedCut: 3e6, kept: 2 };
      for (const _ of [1, 2]) {
        for (const [path, result] of Object.entries(expected)) expect(await outcome(port, path), path).toBe(result);
      }
    });

    it('may do without close_notify where that is allowed', async () => {
      const { address, tls } = await startSecure();
      expect(await outcome((await start([address], { tls: { ...tls, requireCloseNotify: false } })).port, 'cut')).toBe(
        2,
      );
    });
  });

  it('get a faster connection once their bodies have had lengths, and the careful one again after one without', async () => {
    const { address, tls, resumed } = await startSecure();
    const proxy = await serve(configFor([address], { tls, timeouts: { keepAlive: '1h' } }));
    await each(keys(250), () => outcome(proxy.port, 'kept'), 1);
    expect(resumed).toEqual([false, true]);
    expect([await outcome(proxy.port, 'whole'), await outcome(proxy.port, 'cut')]).toEqual([2, 'cut']);
    await expect.poll(() => proxy.logs().at(-1).cause).toContain('tls.requireCloseNotify');
  });

  it('are always watched where that is asked for', async () => {
    const { address, tls } = await startSecure();
    const { port } = await serve(configFor([address], { tls: { ...tls, requireCloseNotify: true } }));
    await each(keys(120), () => outcome(port, 'kept'), 1);
    expect(await outcome(port, 'cut')).toBe('cut');
  });

  it('lose their unwatched connections at the first body with no length', async () => {
    const { address, tls, resumed } = await startSecure();
    const { port } = await serve(configFor([address], { tls, timeouts: { keepAlive: '1h' } }));
    await each(keys(110), () => outcome(port, 'kept'), 1);
    await until(async () => (await each(keys(8), () => outcome(port, 'kept'))) && resumed.length > 3);
    expect([await outcome(port, 'whole'), await outcome(port, 'cut')]).toEqual([2, 'cut']);
  });

  it('are verified afresh by each check, and under new settings', async () => {
    const { address, tls, resumed } = await startSecure();
    const proxy = await serve(configFor([address], { tls, health: { ...FAST_CHECKS, path: '/last' } }));
    await until(() => resumed.length > 3);
    expect(resumed).not.toContain(true);
    expect(await outcome(proxy.port, 'last')).toBe(2);
    await proxy.reload(configFor([address], { tls: { ...tls, serverName: 'other.test' } }));
    expect((await request(proxy.port, { path: '/last' })).status).toBe(502);
  });

  it('have their failed handshakes counted by cause, and a refused connection is none', async () => {
    const { address } = await startSecure();
    const [plain, mute] = [await rawUpstream('plain'), await rawUpstream('mute')];
    plain.accept().then((wire) => wire.send(ok()));
    const upstreams = [
      address,
      `https://${plain.address}`,
      `https://${mute.address}`,
      `https://127.0.0.1:${await freePort()}`,
    ];
    const proxy = await serve(configFor(upstreams, { retries: 3, timeouts: { connect: '2s' } }));
    await request(proxy.port);
    const counted = (cause) =>
      proxy.metric('tls_handshake_failures_total', { side: 'upstream', ...(cause && { cause }) });
    expect(await Promise.all(['certificate', 'not_tls', 'timeout', undefined].map(counted))).toEqual([1, 1, 1, 3]);
    expect(proxy.logs('TLS handshake failed')).toContainEqual(expect.objectContaining({ upstream: address }));
  });
});
