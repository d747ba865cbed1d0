// Each test shortens only the deadline that it is about, so no other can be what ends the wait.
import { expect, it } from 'vitest';
import { CHUNKED, chunk, drip, fill, head, LAST_CHUNK, lines, ok, withBody } from '../support/raw.js';
import { forEachPair } from './pairs.js';

const OK = 'HTTP/1.1 200 OK';
const HUGE = 'Content-Length: 1000000000';

forEachPair(({ relay }) => {
  it('answers 504 after timeouts.response, which does not count the time that a client takes to upload', async () => {
    const { begin } = await relay(undefined, { timeouts: { response: '1s' } });
    const uploading = await begin(`${head('POST /', 'Content-Length: 9')}part`);
    const streaming = await begin(head('GET /'));
    streaming.server.send(lines(OK, CHUNKED));
    const unanswered = await begin(withBody('POST /', 'whole'));
    const trickling = await begin(head('GET /'));
    drip(trickling.server.send(`${OK}\r\nA: `), 'a');
    const unread = await begin(head('POST /', HUGE));
    unread.server.socket.pause();
    fill(unread.client);
    for (const { client } of [unanswered, trickling, unread]) {
      expect((await client.message()).body).toBe('504 Gateway Timeout: the upstream did not answer in time\n');
    }
    expect(await unanswered.server.rest()).toBe('whole');

    uploading.client.send('-rest');
    await uploading.server.take(9);
    uploading.server.send(ok());
    streaming.server.send(chunk('ok') + LAST_CHUNK);
    for (const { client } of [uploading, streaming]) expect((await client.message()).body).toBe('ok');
  });

  it('aborts a response that is silent for timeouts.idle, but not one that is slow or held back', async () => {
    const { begin, proxy } = await relay(undefined, { timeouts: { idle: '1s' } });
    const held = await begin(head('GET /'));
    held.client.socket.pause();
    fill(held.server.send(lines(OK, HUGE)));
    const slow = await begin(head('GET /'));
    const stop = drip(slow.server.send(lines(OK, CHUNKED)), chunk('.'));
    // Two in a row, so that the others have lasted well beyond the deadline.
    for (let turn = 0; turn < 2; turn++) {
      const silent = await begin(head('GET /'));
      silent.server.send(lines(OK, CHUNKED) + chunk('part'));
      await silent.client.through('part\r\n');
      expect(await silent.client.rest()).toBe('');
    }
    expect(await proxy.metric('upstream_in_flight')).toBe(2);
    stop();
    slow.server.send(LAST_CHUNK);
    expect((await slow.client.message()).body).toMatch(/^\.+$/);
  });

  it('delivers a download that the client pauses for longer than timeouts.idle', async () => {
    const { begin, proxy } = await relay(undefined, { timeouts: { idle: '300ms' } });
    const size = 32 * 1024 * 1024;
    const paused = await begin(head('GET /'));
    let read = 0;
    paused.server.send(lines(OK, `Content-Length: ${size}`));
    await paused.client.head();
    paused.client.socket.removeAllListeners('data').pause();
    paused.server.socket.write(Buffer.alloc(size));
    // Two responses in a row meet the deadline meanwhile.
    for (const _ of [1, 2]) {
      const silent = await begin(head('GET /'));
      silent.server.send(lines(OK, CHUNKED));
      await silent.client.rest();
    }
    paused.client.socket.on('data', ({ length }) => (read += length)).resume();
    await expect.poll(() => read === size || paused.client.ended).toBe(true);
    expect(read).toBe(size);
    expect(await proxy.metric('upstream_failures_total')).toBe(2);
  });
});
