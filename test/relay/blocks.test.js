import { expect, it, onTestFinished, vi } from 'vitest';
import { BLOCK_SIZE, Block, LARGE, MAX_READING } from '../../src/relay/read-buffers.js';
import { ConnectionPool } from '../../src/relay/upstream/connection-pool.js';
import { lines, rawUpstream } from '../support/raw.js';

const SIZE = BLOCK_SIZE + LARGE;

it('lets only so many idle connections keep a read block, and gives their places to others when they close', async () => {
  const upstream = await rawUpstream('a', (_request, wire) =>
    wire.send(lines('HTTP/1.1 200 OK', `Content-Length: ${SIZE}`) + 'x'.repeat(BLOCK_SIZE)),
  );
  const address = { host: '127.0.0.1', port: Number(upstream.address.split(':')[1]) };
  const pool = new ConnectionPool({ limits: {}, memory: { spend() {} }, roomForUpstream: () => true });
  onTestFinished(() => pool.close());
  const take = vi.spyOn(Block, 'take');
  const download = () =>
    new Promise((resolve, reject) => {
      const connection = pool.connect({ address }, {}, 0, true);
      let size = 0;
      connection.attach(
        {
          onOpen: () => connection.socket.write('GET / HTTP/1.1\r\n\r\n'),
          onHead() {},
          // The end is sent apart, so that the last read is a large one.
          onRead: () => size === BLOCK_SIZE && upstream.wires.at(-1).send('x'.repeat(LARGE)),
          data: (_bytes, start, end) => (size += end - start),
          onComplete: () => resolve({ connection, size }),
          onFault: reject,
        },
        { method: 'GET' },
      );
    });
  for (let round = 0; round < 2; round++) {
    take.mockClear();
    const done = [];
    while (done.length < MAX_READING + 20) done.push(await download());
    expect(done.every(({ size }) => size === SIZE)).toBe(true);
    expect(take.mock.results.filter(({ value }) => value).length).toBe(MAX_READING);
    for (const { connection } of done) connection.destroy();
  }
});
