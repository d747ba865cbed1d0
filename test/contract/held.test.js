// A response that has to wait, as it does while a new pin is stored. The test decides when it has waited long enough.
import { randomBytes } from 'node:crypto';
import { setImmediate } from 'node:timers/promises';
import { expect, it, onTestFinished, vi } from 'vitest';
import { HeldResponse } from '../../src/pipeline/held-response.js';
import { Choice } from '../../src/routing/choice.js';
import { head, lines, ok } from '../support/raw.js';
import { forEachPair } from './pairs.js';

const UPGRADE = ['Connection: Upgrade', 'Upgrade: chat'];

forEachPair(({ relay, differs }) => {
  /** Sends a request, and has it answered with `answer`. The response waits for `release`. */
  async function hold(text, answer) {
    const { begin, proxy } = await relay();
    onTestFinished(() => void vi.restoreAllMocks());
    let release;
    const served = vi.spyOn(Choice.prototype, 'served').mockReturnValueOnce(new Promise((done) => (release = done)));
    const { client, server } = await begin(text);
    server.send(answer);
    await expect.poll(() => served.mock.calls.length).toBe(1);
    return { client, server, release, inFlight: () => proxy.metric('upstream_in_flight') };
  }

  it('keeps a whole response waiting, but not the 1xx before it, and then goes on to the next request', async () => {
    const early = lines('HTTP/1.1 103 Early Hints');
    const { client, server, release, inFlight } = await hold(head('GET /1') + head('GET /2'), early + ok('one'));
    if (!differs('Interim responses')) expect((await client.head()).status).toBe(103);
    await expect.poll(inFlight).toBe(0);
    expect([client.unread, server.unread]).toEqual(['', '']);
    release();
    expect((await client.message()).body).toBe('one');
    expect((await server.head()).target).toBe('/2');
    server.send(ok('two'));
    expect((await client.message()).body).toBe('two');
  });

  it('stops reading a large response while it waits', async () => {
    const flush = vi.spyOn(HeldResponse.prototype, 'flush');
    const body = randomBytes(1024 * 1024).toString('hex');
    const { client, release, inFlight } = await hold(head('GET /'), ok(body));
    await expect.poll(() => flush.mock.results.at(-1)?.value).toBe(false);
    const flushes = flush.mock.calls.length;
    for (let turn = 0; turn < 20; turn++) await setImmediate();
    expect(flush).toHaveBeenCalledTimes(flushes);
    expect([await inFlight(), client.unread]).toEqual([1, '']);
    release();
    expect((await client.message()).body === body).toBe(true);
  });

  it('frees the upstream when the client leaves during the wait', async () => {
    const { client, server, release, inFlight } = await hold(head('GET /'), ok('whole').slice(0, -1));
    client.end();
    expect(await server.rest()).toBe('');
    release();
    expect(await client.rest()).toBe('');
    expect(await inFlight()).toBe(0);
  });

  it('cuts a response short when its upstream failed during the wait', async () => {
    const { client, server, release, inFlight } = await hold(head('GET /'), ok('whole').slice(0, -1));
    server.end();
    await expect.poll(inFlight).toBe(0);
    expect([client.unread, client.ended]).toEqual(['', false]);
    release();
    expect(await client.rest()).toMatch(/^HTTP\/1.1 200 .*\r\n\r\nwhol$/s);
  });

  it('opens a tunnel after the wait, with what both sides sent meanwhile', async () => {
    const accepted = lines('HTTP/1.1 101 Switching Protocols', ...UPGRADE);
    const { client, server, release, inFlight } = await hold(`${head('GET /', ...UPGRADE)}ping`, `${accepted}hello`);
    server.end();
    expect([client.unread, server.unread]).toEqual(['', '']);
    release();
    expect((await client.head()).status).toBe(101);
    expect(await client.rest()).toBe('hello');
    client.end('bye');
    expect(await server.rest()).toBe('pingbye');
    await expect.poll(inFlight).toBe(0);
  });
});
