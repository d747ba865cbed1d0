// Crowds that would need more memory than the proxy may have.
import { once } from 'node:events';
import { readFileSync, truncateSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { connect as connectTls, createSecureContext } from 'node:tls';
import { expect, it, onTestFinished } from 'vitest';
import { createAuthority, filesOf } from '../support/certificates.js';
import { capMemory, MEMORY_CGROUP } from '../support/cgroup.js';
import { each, keys, request } from '../support/client.js';
import { startNginx } from '../support/nginx.js';
import { head, open } from '../support/raw.js';
import { configFor, ringway, serve, writeConfig } from '../support/ringway.js';
import { describeWith } from '../support/tools.js';
import { pidsOf } from '../workers/two.js';

const MIB = 2 ** 20;
const DOWNLOAD = 20 * MIB;
const secureContext = createSecureContext();

async function start(top, options) {
  const origin = await startNginx(({ port, folder }) => {
    writeFileSync(join(folder, 'large'), '');
    truncateSync(join(folder, 'large'), DOWNLOAD);
    return `server { listen 127.0.0.1:${port} sndbuf=64k; root ${folder}; sendfile on; location = / { return 200 ok; } }`;
  });
  const listen = ['127.0.0.1:0', { address: '127.0.0.1:0', tls: filesOf(createAuthority().issue('a.test')) }];
  const limits = { headTimeout: '10m', bodyTimeout: '10m', idleTimeout: '10m', ...top.limits };
  return serve(configFor([origin.address], { timeouts: { connect: '30s' } }, { ...top, listen, limits }), options);
}

/** Resolves when it is connected or refused. It never reads. */
async function arrive(port, secure) {
  const target = { host: '127.0.0.1', port };
  const socket = secure ? connectTls({ ...target, secureContext, rejectUnauthorized: false }) : connect(target);
  await once(socket, secure ? 'secureConnect' : 'connect').catch(() => {});
  return socket.on('error', () => {}).pause();
}

/** Each gives the sockets of a crowd. */
const CROWDS = {
  'idle TLS clients': ({ ports }, count) => each(keys(count), () => arrive(ports[1], true)),
  'stalled TLS downloads': ({ ports }, count) =>
    each(keys(count), async () => {
      const socket = await arrive(ports[1], true);
      socket.write(head('GET /large'));
      return socket;
    }),
  async 'idle clients that all begin large heads'({ port }, count) {
    const sockets = await each(keys(count), () => arrive(port));
    const start = Buffer.from(`GET / HTTP/1.1\r\nX-Large: ${'x'.repeat(60_000)}`);
    for (const socket of sockets) socket.write(start);
    return sockets;
  },
};

/** Each of `counts` is a crowd. A second one shows that the proxy is no worse off for the first. */
async function withstand(proxy, kind, ...counts) {
  const [kept, download] = [open(proxy.port), open(proxy.port).send(head('GET /large'))];
  await download.head();
  download.socket.pause();
  expect((await kept.send(head('GET /')).message()).status).toBe(200);

  for (const count of counts) {
    const before = await proxy.metric('shortages_total', { resource: 'memory' });
    const crowd = await CROWDS[kind](proxy, count);
    const leave = () => crowd.map((socket) => socket.destroy());
    onTestFinished(leave);
    await expect.poll(() => proxy.metric('shortages_total', { resource: 'memory' })).toBeGreaterThan(before);
    expect(await proxy.metric('client_connections')).toBeGreaterThan(100);
    expect((await kept.send(head('GET /')).message()).status).toBe(200);
    leave();
    await expect.poll(() => proxy.metric('client_connections')).toBe(2);
    await expect
      .poll(() => each(keys(20), () => request(proxy.port).then(({ status }) => status, String)))
      .toEqual(Array(20).fill(200));
  }
  let received = download.unread.length;
  download.socket
    .removeAllListeners('data')
    .on('data', ({ length }) => (received += length))
    .resume();
  await expect.poll(() => received).toBe(DOWNLOAD);
  expect(proxy.logs().find(({ resource }) => resource === 'memory')).toMatchObject({
    level: 'warn',
    used: expect.any(Number),
  });
  expect([proxy.child.exitCode, proxy.child.signalCode, proxy.logs('worker ended')]).toEqual([null, null, []]);
}

describeWith(['nginx', 'openssl', MEMORY_CGROUP], 'under a real cap', () => {
  it.each([
    ['idle TLS clients', [2000, 2000]],
    ['stalled TLS downloads', [700]],
    ['idle clients that all begin large heads', [2000, 2000]],
  ])('the proxy outlasts %s', { timeout: 180_000 }, async (kind, counts) => {
    const proxy = await start({}, { launcher: capMemory(96 * MIB) });
    await withstand(proxy, kind, ...counts);
    expect(proxy.logs('ready')[0].memoryLimit).toBe(96 * MIB);
  });

  it('so do its workers', { timeout: 180_000 }, async () => {
    await withstand(
      await start({ workers: 2 }, { launcher: capMemory(192 * MIB) }),
      'idle clients that all begin large heads',
      4000,
    );
  });

  it('limits.memory: false ignores it', async () => {
    const proxy = await start({ limits: { memory: false } }, { launcher: capMemory(96 * MIB) });
    expect(proxy.logs('ready')[0]).not.toHaveProperty('memoryLimit');
  });
});

describeWith(['nginx', 'openssl', '/proc/self/status'], 'limits.memory', () => {
  it.each([
    [1, 160],
    [2, 384],
  ])('bounds the resident size of all processes, with %i workers', { timeout: 180_000 }, async (workers, mebibytes) => {
    const proxy = await start({ workers, limits: { memory: `${mebibytes}Mi` } });
    await withstand(proxy, 'idle clients that all begin large heads', 4000);
    const peakOf = (pid) => Number(/VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))[1]) / 1024;
    expect([proxy.child.pid, ...pidsOf(proxy)].reduce((sum, pid) => sum + peakOf(pid), 0)).toBeLessThan(mebibytes);
  });
});

it.each([
  ['memory', '512', 'is not an amount with a unit'],
  ['memory', '512m', 'is not an amount with a unit'],
  ['memory', '10MB', 'is less than 64MiB'],
  ['minBodyRate', '8kb/s', 'is not an amount with a unit'],
  ['tcpKeepAlive', '10ms', 'is not between 1s and 9h'],
])('limits.%s refuses %s', async (key, value, cause) => {
  const file = writeConfig(configFor(['127.0.0.1:9'], {}, { limits: { [key]: value } }));
  expect((await ringway(['check', '-c', file])).stderr).toContain(`limits.${key}: "${value}" ${cause}`);
});
