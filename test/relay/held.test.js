// The relay runs in this process, so that a test can decide when a response has waited long enough.
import { randomBytes } from 'node:crypto';
import { pino } from 'pino';
import { expect, it, onTestFinished, vi } from 'vitest';
import { Controller } from '../../src/control/controller.js';
import { validateForMiddleware } from '../../src/middleware/config.js';
import { Relay } from '../../src/proxy/relay.js';
import { UpstreamConnection } from '../../src/proxy/upstream-connection.js';
import { Choice } from '../../src/routing/choice.js';
import { openStore } from '../../src/store/open.js';
import { settings } from '../library/host.js';
import { head, lines, ok, open, rawUpstream } from '../support/raw.js';

const UPGRADE = ['Connection: Upgrade', 'Upgrade: chat'];

/** Sends a request, and has it answered with `answer`. The response waits for `release`. */
async function hold(text, answer) {
  const upstream = await rawUpstream('a');
  const log = pino({ level: 'silent' });
  const controller = new Controller(await openStore(undefined, log), log);
  const config = validateForMiddleware(settings([upstream]));
  await controller.apply({ ...config, listen: [{ address: { host: '127.0.0.1', port: 0 } }] });
  const relay = new Relay(controller.router, log);
  const [address] = await relay.listen();
  onTestFinished(async () => {
    vi.restoreAllMocks();
    await relay.close(0);
    await controller.close();
  });
  let release;
  const served = vi.spyOn(Choice.prototype, 'served').mockReturnValueOnce(new Promise((done) => (release = done)));
  const client = open(Number(address.split(':').at(-1))).send(text);
  const server = await upstream.accept();
  await server.head();
  server.send(answer);
  await expect.poll(() => served.mock.calls.length).toBe(1);
  const { tally } = controller.router.snapshot.pools.get('app');
  return { client, server, release, inFlight: () => tally.inFlight };
}

it('keeps a whole response waiting, but not the 1xx before it, and then goes on to the next request', async () => {
  const early = lines('HTTP/1.1 103 Early Hints');
  const { client, server, release, inFlight } = await hold(head('GET /1') + head('GET /2'), early + ok('one'));
  expect((await client.head()).status).toBe(103);
  await expect.poll(inFlight).toBe(0);
  expect([client.unread, server.unread]).toEqual(['', '']);
  release();
  expect((await client.message()).body).toBe('one');
  expect((await server.head()).target).toBe('/2');
  server.send(ok('two'));
  expect((await client.message()).body).toBe('two');
});

it('stops reading a large response while it waits', async () => {
  const pause = vi.spyOn(UpstreamConnection.prototype, 'pause');
  const body = randomBytes(1024 * 1024).toString('hex');
  const { client, release, inFlight } = await hold(head('GET /'), ok(body));
  await expect.poll(() => pause.mock.calls.length).toBe(1);
  expect([inFlight(), client.unread]).toEqual([1, '']);
  release();
  expect((await client.message()).body === body).toBe(true);
});

it('frees the upstream when the client leaves during the wait', async () => {
  const { client, server, release, inFlight } = await hold(head('GET /'), ok('whole').slice(0, -1));
  client.end();
  expect(await server.rest()).toBe('');
  release();
  expect(await client.rest()).toBe('');
  expect(inFlight()).toBe(0);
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
