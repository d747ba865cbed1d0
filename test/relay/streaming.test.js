import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { request as httpRequest } from 'node:http';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, it } from 'vitest';
import { each, request } from '../support/client.js';
import { head, lines, ok, open, relay } from '../support/raw.js';
import { configFor, serve } from '../support/ringway.js';
import { startUpstreams } from '../support/upstreams.js';

const MIB = 1024 * 1024;
const TOTAL = 128 * MIB;
const UPGRADE = ['Connection: Upgrade', 'Upgrade: bulk'];
const noise = randomBytes(9 * MIB);
const digest = (bytes) => createHash('sha1').update(bytes).digest('hex');

/** Sends TOTAL bytes to a peer that does not read, until they stop moving. Then lets it read them all. */
async function expectBackpressure(proxy, from, to) {
  const [sent, received] = [createHash('sha1'), createHash('sha1')];
  let [written, read] = [0, 0];
  to.socket.removeAllListeners('data').pause();
  const pump = () => {
    if (written === TOTAL) return;
    const piece = noise.subarray(written / 1024, written / 1024 + MIB);
    written += MIB;
    sent.update(piece);
    from.socket.write(piece, (error) => error || pump());
  };
  pump();
  // Each probe is a turn of the proxy's event loop in which it could have taken more.
  for (let still = 0; still < 30; ) {
    const before = written;
    await request(proxy.adminPort, { path: '/livez' });
    still = written === before ? still + 1 : 0;
  }
  // What does get through lies in the kernel's buffers of four sockets.
  expect(written).toBeLessThan(TOTAL / 2);
  to.socket.on('data', (bytes) => {
    read += bytes.length;
    received.update(bytes);
  });
  to.socket.resume();
  await expect.poll(() => read, { timeout: 40_000 }).toBe(TOTAL);
  expect(received.digest('hex')).toBe(sent.digest('hex'));
}

it('holds a download back while the client does not read', async () => {
  const { begin, proxy } = await relay();
  const { client, server } = await begin(head('GET /'));
  server.send(lines('HTTP/1.1 200 OK', `Content-Length: ${TOTAL}`));
  await client.head();
  await expectBackpressure(proxy, server, client);
});

it('holds an upload back while the upstream does not read', async () => {
  const { begin, proxy } = await relay();
  const { client, server } = await begin(head('PUT /', `Content-Length: ${TOTAL}`));
  await expectBackpressure(proxy, client, server);
  server.send(ok());
  expect((await client.message()).status).toBe(200);
});

it('holds each direction of a tunnel back', async () => {
  const { begin, proxy } = await relay();
  const { client, server } = await begin(head('GET /', ...UPGRADE));
  server.send(lines('HTTP/1.1 101 Switching Protocols', ...UPGRADE));
  await client.head();
  await expectBackpressure(proxy, client, server);
  await expectBackpressure(proxy, server, client);
});

it('stops taking pipelined requests from a client that reads no responses', async () => {
  const [count, body] = [4000, 'a'.repeat(32 * 1024)];
  const { port, proxy, upstream } = await relay((_request, wire) => wire.send(ok(body)));
  const client = open(port).send(head('GET /').repeat(count));
  client.socket.removeAllListeners('data').pause();
  for (let still = 0; still < 30; ) {
    const before = upstream.requests.length;
    await request(proxy.adminPort, { path: '/livez' });
    still = upstream.requests.length === before ? still + 1 : 0;
  }
  expect(upstream.requests.length).toBeLessThan(count / 2);
  client.socket.resume();
  await expect.poll(() => upstream.requests.length, { timeout: 40_000 }).toBe(count);
});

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
