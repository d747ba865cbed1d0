import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { request as httpRequest } from 'node:http';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, it } from 'vitest';
import { each, request } from '../support/client.js';
import { head, lines, ok, relay } from '../support/raw.js';
import { configFor, serve } from '../support/ringway.js';
import { startUpstreams } from '../support/upstreams.js';

const MIB = 1024 * 1024;
const noise = randomBytes(9 * MIB);
const digest = (bytes) => createHash('sha1').update(bytes).digest('hex');

it('never mixes the bytes of concurrent responses, however slowly they are read', async () => {
  const sizes = [1, 900, 16_383, 16_384, 65_537, 300_000, 1_500_000, 8 * MIB];
  const bodyOf = (index) => noise.subarray(index * 997, index * 997 + sizes[index % sizes.length]);
  const upstreams = await startUpstreams(2, ({ url }, response) => {
    const index = Number(url.slice(1));
    const body = bodyOf(index);
    if (index % 3 === 0) response.setHeader('Content-Length', body.length);
    const step = index % 3 === 1 ? 5000 : 100_000;
    for (let at = 0; at < body.length; at += step) response.write(body.subarray(at, at + step));
    response.end();
  });
  const { port } = await serve(configFor(upstreams));
  const indexes = [...Array(160).keys()];
  const download = async (index, agent) => {
    const [response] = await once(httpRequest({ host: '127.0.0.1', port, path: `/${index}`, agent }).end(), 'response');
    // While this response lies unread, others pass through the proxy's buffers.
    if (index % 5 < 2) for (let turn = 0; turn < 3; turn++) await request(port, { path: '/5' });
    const hash = createHash('sha1');
    for await (const bytes of response) {
      hash.update(bytes);
      if (index % 5 === 0) await nextTurn();
    }
    return hash.digest('hex');
  };
  expect(await each(indexes, download, 24)).toEqual(indexes.map((index) => digest(bodyOf(index))));
});

it('never mixes the bytes of concurrent uploads that are echoed as they arrive', async () => {
  const upstreams = await startUpstreams(2, (incoming, response) => incoming.pipe(response));
  const { port } = await serve(configFor(upstreams));
  const bodies = Array.from({ length: 48 }, (_, index) => noise.subarray(index, index + 1 + index ** 4));
  const upload = async (body, agent) => {
    const headers = body.length % 2 ? { 'Transfer-Encoding': 'chunked' } : {};
    return digest((await request(port, { method: 'PUT', body, headers, agent })).bytes);
  };
  expect(await each(bodies, upload, 12)).toEqual(bodies.map(digest));
});

it('keeps the bytes of a stalled write intact while other responses pass', async () => {
  const { begin } = await relay();
  const total = 8 * MIB;
  // Pieces that are copied, that are written in place, that pause the upstream, and that change buffers each time.
  const stalled = [];
  for (const steps of [[12_000], [20_000], [200_000], [1000, 30_000]]) {
    const { client, server } = await begin(head('GET /'));
    server.send(lines('HTTP/1.1 200 OK', `Content-Length: ${total}`));
    await client.head();
    client.socket.removeAllListeners('data').pause();
    stalled.push({ client, server, steps, sent: 0, body: noise.subarray(steps[0], steps[0] + total) });
  }
  const busy = await begin(head('GET /'));
  const other = 'x'.repeat(100_000);
  // Each turn takes a whole exchange, so the proxy reads the pieces one by one until the clients' sockets are full.
  for (let turn = 0; stalled.some(({ sent }) => sent < total); turn++) {
    for (const one of stalled) {
      const piece = one.body.subarray(one.sent, one.sent + one.steps[turn % one.steps.length]);
      one.server.socket.write(piece);
      one.sent += piece.length;
    }
    busy.server.send(ok(other));
    expect((await busy.client.message()).body === other).toBe(true);
    busy.client.send(head('GET /'));
    await busy.server.head();
  }
  for (const { client, steps, body } of stalled) {
    const received = [];
    client.socket.on('data', (bytes) => received.push(bytes)).resume();
    await expect.poll(() => received.reduce((sum, { length }) => sum + length, 0)).toBe(total);
    expect.soft(digest(Buffer.concat(received)), `pieces of ${steps}`).toBe(digest(body));
  }
});
