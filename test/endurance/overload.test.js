// Thousands of requests that break a limit, all at once, beside ordinary ones.
import { connect } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { keepSending, request } from '../support/client.js';
import { configFor, serve } from '../support/ringway.js';
import { until } from '../support/system.js';
import { startUpstream } from '../support/upstreams.js';

const [HEAD_MS, BODY_MS] = [2000, 2500];
/** Deadlines are checked every 100 ms, and one may take effect this much late. */
const LATE_MS = 200;
const START = 'POST / HTTP/1.1\r\nHost: a\r\nX-User: slow\r\n';
const LONG = 'a'.repeat(65_536);

/** `drip` is sent again and again, which must not put the deadline off. */
const KINDS = [
  { name: 'silence', count: 300, text: '', status: 'none', notBefore: HEAD_MS },
  { name: 'slow head', count: 1200, text: `${START}X-Slow: `, drip: 'a', status: '408', notBefore: HEAD_MS },
  { name: 'stalled body', count: 600, text: `${START}Content-Length: 9\r\n\r\na`, status: '408', notBefore: BODY_MS },
  { name: 'large head', count: 300, text: `${START}X-Large: ${LONG}`, status: '431', notBefore: 0 },
  { name: 'many fields', count: 300, text: START + 'a: b\r\n'.repeat(1000), status: '431', notBefore: 0 },
  { name: 'long target', count: 300, text: `GET /${LONG}`, status: '414', notBefore: 0 },
];

/** `sent` and `closed` are promises. `refused` tells whether an answer or the close has come yet. */
function misbehave(port, { text, drip }) {
  const started = performance.now();
  const socket = connect(port, '127.0.0.1').setEncoding('latin1');
  const dripping = drip && setInterval(() => socket.writable && socket.write(drip), 500);
  let [answer, waited] = ['', undefined];
  socket.on('data', (more) => {
    answer += more;
    waited ??= performance.now() - started;
  });
  const sent = new Promise((resolve) => socket.on('error', () => {}).write(text, resolve));
  const closed = new Promise((resolve) => socket.on('close', resolve)).then(() => {
    clearInterval(dripping);
    return { status: answer.split(' ')[1] ?? 'none', waited: waited ?? performance.now() - started };
  });
  return { socket, sent, closed, refused: () => answer !== '' || socket.readableEnded };
}

test('3,000 slow or oversized requests are refused within their limits, while others are served', async () => {
  let stalled = 0;
  const upstream = await startUpstream('a', (incoming, response) => {
    if (incoming.method === 'POST') stalled++;
    incoming.on('end', () => response.end(incoming.url)).resume();
  });
  const mute = await startUpstream('mute', () => {});
  const limits = { headTimeout: `${HEAD_MS}ms`, bodyTimeout: `${BODY_MS}ms` };
  // The upstream shares a busy thread with the clients, and may be slow to accept.
  const config = configFor([upstream], { timeouts: { connect: '30s' } }, { limits });
  config.pools.clock = configFor([mute], {
    timeouts: { connect: '30s', response: `${BODY_MS + LATE_MS}ms` },
  }).pools.app;
  config.routes = [{ prefix: '/clock', pool: 'clock' }, { pool: 'app' }];
  const proxy = await serve(config);
  const stop = keepSending(async (turn, agent) => {
    const { status, body } = await request(proxy.port, { key: `key-${turn}`, path: `/${turn}`, agent });
    return status === 200 && body === `/${turn}` ? 'served' : `${status} ${body}`;
  });
  onTestFinished(stop);
  await until(() => stop.results.length > 20);

  const clients = KINDS.map(() => []);
  onTestFinished(() => {
    for (const { socket } of clients.flat()) socket.destroy();
  });
  // In waves, so that the listen queue holds them and each sends soon after it connects.
  for (let wave = 0; wave < 30; wave++) {
    for (const [index, kind] of KINDS.entries()) {
      clients[index].push(...Array.from({ length: kind.count / 30 }, () => misbehave(proxy.port, kind)));
    }
    expect(await request(proxy.port, { key: 'newcomer' })).toMatchObject({ status: 200 });
  }
  await Promise.all(clients.flat().map(({ sent }) => sent));
  await until(() => stalled === 600);
  const servedBefore = stop.results.length;

  // The proxy's own clock says when the time is up, so a busy machine changes nothing: this deadline is set last.
  expect(await request(proxy.port, { key: 'clock', path: '/clock' })).toMatchObject({ status: 504 });
  expect(await request(proxy.port, { key: 'newcomer' })).toMatchObject({ status: 200 });
  expect(clients.flat().filter(({ refused }) => !refused()).length).toBe(0);

  for (const [index, { name, count, status, notBefore }] of KINDS.entries()) {
    const results = await Promise.all(clients[index].map(({ closed }) => closed));
    expect(
      results.map((result) => result.status),
      name,
    ).toEqual(Array(count).fill(status));
    expect(Math.min(...results.map(({ waited }) => waited)), name).toBeGreaterThanOrEqual(notBefore);
  }
  expect(stop.results.length).toBeGreaterThan(servedBefore + 20);
  expect(new Set(await stop())).toEqual(new Set(['served']));
  await expect.poll(() => proxy.metric('client_connections')).toBe(0);
  await expect.poll(() => proxy.metric('upstream_in_flight')).toBe(0);
  expect(await proxy.metric('refused_requests_total', { code: 431 })).toBe(600);
  expect(await proxy.metric('refused_requests_total', { code: 414 })).toBe(300);
});
