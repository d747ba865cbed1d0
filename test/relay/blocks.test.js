import { expect, it, onTestFinished, vi } from 'vitest';
import { ConnectionPool } from '../../src/proxy/connection-pool.js';
import { Block, LARGE, MAX_READING } from '../../src/proxy/read-buffers.js';
import { ok, rawUpstream } from '../support/raw.js';

const BODY = 'x'.repeat(LARGE);

it('lets only so many idle connections keep a read block, and gives their places to others when they close', async () => {
  const upstream = await rawUpstream('a', (_request, wire) => wire.send(ok(BODY)));
  const address = { host: '127.0.0.1', port: Number(upstream.address.split(':')[1]) };
  const pool = new ConnectionPool();
  onTestFinished(() => pool.close());
  const take = vi.spyOn(Block, 'take');
  const download = () =>
    new Promise((resolve, reject) => {
      const connection = pool.open({ address });
      let size = 0;
      connection.attach({
        onOpen: () => connection.socket.write('GET / HTTP/1.1\r\n\r\n'),
        onHead() {},
        onRead() {},
        data: (_bytes, start, end) => (size += end - start),
        onComplete: () => resolve({ connection, size }),
        onFault: reject,
      });
    });
  for (let round = 0; round < 2; round++) {
    take.mockClear();
    const done = [];
    while (done.length < MAX_READING + 20) done.push(await download());
    expect(done.every(({ size }) => size === BODY.length)).toBe(true);
    expect(take.mock.results.filter(({ value }) => value).length).toBe(MAX_READING);
    for (const { connection } of done) connection.destroy();
  }
});
