import { expect, it, onTestFinished } from 'vitest';
import { ConnectionPool } from '../../src/relay/upstream/connection-pool.js';
import { TICK_MS } from '../../src/util/clock.js';
import { ok, rawUpstream } from '../support/raw.js';

/** A connection that has had its response. */
async function answered(seconds) {
  const upstream = await rawUpstream('a', (_request, wire) => wire.send(ok('', `Keep-Alive: timeout=${seconds}`)));
  const address = { host: '127.0.0.1', port: Number(upstream.address.split(':')[1]) };
  const pool = new ConnectionPool({ limits: {}, memory: { spend() {} }, roomForUpstream: () => true });
  onTestFinished(() => pool.close());
  const link = pool.connect({ address }, {}, 60_000, true);
  await new Promise((onComplete, onFault) => {
    const onOpen = () => link.socket.write('GET / HTTP/1.1\r\n\r\n');
    link.attach({ onOpen, onHead() {}, onComplete, onFault }, { method: 'GET' });
  });
  return { pool, link };
}

it.each([
  [1, 500],
  [5, 4000],
  [600, 60_000],
])('an upstream that keeps a connection for %i s has it kept for %i ms', async (seconds, kept) => {
  const { pool, link } = await answered(seconds);
  pool.release(link, {}, 60_000);
  expect(link.deadline - link.idleSince).toBeCloseTo(kept + TICK_MS);
});

it('a connection is not kept while the end of its request has yet to leave', async () => {
  const { pool, link } = await answered(600);
  link.socket.write(Buffer.alloc(32 * 1024 * 1024));
  pool.release(link, {}, 60_000);
  expect([link.socket.destroyed, pool.size]).toEqual([true, 0]);
});
