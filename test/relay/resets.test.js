import { expect, it } from 'vitest';
import { CHUNKED, chunk, head, lines, relay } from '../support/raw.js';
import { inOneTurn } from '../support/system.js';

const OK = 'HTTP/1.1 200 OK';
const OLD_GET = lines('GET / HTTP/1.0', 'Connection: keep-alive');

it('tells a reset from a close even when it arrives together with the last bytes', async () => {
  const { begin, proxy } = await relay();
  const { client, server } = await begin(head('GET /', 'Connection: close'));
  await inOneTurn(proxy, async () => {
    server.send(`${lines(OK)}part`).socket.resetAndDestroy();
    await server.rest();
  });
  await client.through('part\r\n');
  expect(await client.rest()).toBe('');
});

it('resets an HTTP/1.0 client whose body is cut short, since a close would mean that it is whole', async () => {
  const { begin, proxy } = await relay(undefined, {}, { shutdown: { grace: '0s' } });
  const cuts = {
    'the upstream closes': ({ server }) => server.end(),
    'the client half-closes': ({ client }) => client.end(),
    'the proxy stops': () => proxy.stop('SIGTERM'),
  };
  for (const [label, cut] of Object.entries(cuts)) {
    const { client, server } = await begin(OLD_GET);
    let error;
    client.socket.on('error', ({ code }) => (error = code));
    server.send(lines(OK, CHUNKED) + chunk('part'));
    await client.through('part');
    cut({ client, server });
    await client.rest();
    expect.soft(error, label).toBe('ECONNRESET');
  }
});

it('delivers the answer of an upstream that resets the connection in the middle of an upload', async () => {
  const { begin, proxy } = await relay();
  const refuse = async (answer) => {
    const { client, server } = await begin(head('POST /', 'Content-Length: 100'));
    // Held still, the proxy finds more of the body waiting ahead of the answer, and its write fails first.
    await inOneTurn(proxy, async () => {
      client.send('more');
      server.send(answer).socket.resetAndDestroy();
      await server.rest();
    });
    return client;
  };
  const counted = await refuse(`${lines('HTTP/1.1 413 Too Large', 'Content-Length: 2')}no`);
  expect(await counted.message()).toMatchObject({ status: 413, body: 'no' });
  const unframed = await refuse(`${lines('HTTP/1.1 413 Too Large')}perhaps cut`);
  expect(await unframed.rest()).toMatch(/^HTTP\/1.1 413 .*perhaps cut\r\n$/s);
  const unanswered = await refuse('');
  expect((await unanswered.message()).status).toBe(502);
});
