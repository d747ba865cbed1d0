import { expect, it } from 'vitest';
import { ask, CHUNKED, chunk, head, lines, ok, withBody } from '../support/raw.js';
import { forEachPair } from './pairs.js';

const OK = 'HTTP/1.1 200 OK';
const OLD_GET = lines('GET / HTTP/1.0', 'Connection: keep-alive');

forEachPair(({ relay }) => {
  it('tells a reset from a close even when it arrives together with the last bytes', async () => {
    const { begin } = await relay();
    const { client, server } = await begin(head('GET /', 'Connection: close'));
    server.send(`${lines(OK)}part`).socket.resetAndDestroy();
    await client.through('part\r\n');
    expect(await client.rest()).toBe('');
  });

  it('resets an HTTP/1.0 client whose body is cut short, since a close would mean that it is whole', async () => {
    const { begin, proxy } = await relay();
    const cuts = {
      'the upstream closes': ({ server }) => server.end(),
      'the client half-closes': ({ client }) => client.end(),
      'the proxy stops': () => proxy.close(),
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
    const { begin } = await relay();
    const refuse = async (answer) => {
      const { client, server } = await begin(head('POST /', 'Content-Length: 100'));
      // In its next turn, the proxy finds more of the body waiting ahead of the answer, and its write fails first.
      client.send('more');
      server.send(answer).socket.resetAndDestroy();
      return client;
    };
    const counted = await refuse(`${lines('HTTP/1.1 413 Too Large', 'Content-Length: 2')}no`);
    expect(await counted.message()).toMatchObject({ status: 413, body: 'no' });
    const unframed = await refuse(`${lines('HTTP/1.1 413 Too Large')}perhaps cut`);
    expect(await unframed.rest()).toMatch(/^HTTP\/1.1 413 .*perhaps cut\r\n$/s);
    const unanswered = await refuse('');
    expect((await unanswered.message()).status).toBe(502);
  });

  it('delivers an early refusal of a large upload, and blames nobody', async () => {
    const refusal = lines('HTTP/1.1 413 Too Large', 'Content-Length: 0', 'Connection: close');
    const { port, proxy } = await relay((_request, wire) => wire.send(refusal).socket.destroy());
    for (let turn = 0; turn < 10; turn++)
      expect((await ask(port, withBody('POST /', 'x'.repeat(4_000_000)))).status).toBe(413);
    expect(await proxy.metric('upstream_failures_total')).toBe(0);
  });

  it.each([
    ['GET', `${ok('hi')}JUNK`, 200, 'hi'],
    ['HEAD', ok('hi'), 200, undefined],
    ['GET', `${lines('HTTP/1.1 204 No Content')}JUNK`, 204, ''],
  ])('delivers the whole response to a %s, and nothing after it, from %j', async (method, text, status, body) => {
    const { begin } = await relay();
    const { client, server } = await begin(head(`${method} /`, 'Connection: close'));
    server.send(text);
    const response = await (method === 'HEAD' ? client.head() : client.message());
    expect([response.status, response.body, await client.rest(), await server.rest()]).toEqual([status, body, '', '']);
  });
});
