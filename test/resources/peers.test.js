// Peers that vanish, and bodies that trickle.
import { readFileSync } from 'node:fs';
import { expect, it, onTestFinished } from 'vitest';
import { createAuthority, filesOf } from '../support/certificates.js';
import { CHUNKED, echoTarget, head, open, rawUpstream, relay } from '../support/raw.js';
import { configFor, serve } from '../support/ringway.js';
import { describeWith } from '../support/tools.js';
import { secure } from '../tls/client.js';

/** Seconds until the kernel probes the far end of the proxy's side of a connection, or undefined if it will not. */
function probeIn({ socket: { localPort, remotePort } }) {
  const hex = (port) => port.toString(16).toUpperCase().padStart(4, '0');
  const row = new RegExp(`:${hex(remotePort)} \\w+:${hex(localPort)} 01 \\S+ 02:(\\w+)`);
  const ticks = row.exec(readFileSync('/proc/net/tcp', 'latin1'))?.[1];
  return ticks && Number.parseInt(ticks, 16) / 100;
}

describeWith(['/proc/net/tcp', 'openssl'], 'TCP keep-alive', () => {
  it.each([1, 2])('watches clients and upstreams by default, with %i workers', async (workers) => {
    const upstream = await rawUpstream('a');
    const listen = ['127.0.0.1:0', { address: '127.0.0.1:0', tls: filesOf(createAuthority().issue('a.test')) }];
    const { ports } = await serve(configFor([upstream], {}, { listen, workers }));
    const clients = [open(ports[0]).send(head('GET /')), await secure(ports[1])];
    for (const wire of [await upstream.accept(), ...clients]) {
      await expect.poll(() => probeIn(wire)).toBeGreaterThan(5);
      expect(probeIn(wire)).toBeLessThanOrEqual(30);
    }
  });

  it('follows limits.tcpKeepAlive', async () => {
    const { upstream, proxy, begin } = await relay(undefined, {}, { limits: { tcpKeepAlive: false } });
    const off = await begin(head('GET /'));
    await proxy.reload(configFor([upstream], {}, { limits: { tcpKeepAlive: '1h' } }));
    const on = await begin(head('GET /'));
    for (const wire of [on.client, on.server]) await expect.poll(() => probeIn(wire)).toBeGreaterThan(3000);
    expect(probeIn(off.server)).toBeUndefined();
  });
});

function drip(wire, text) {
  const timer = setInterval(() => wire.send(text), 20);
  onTestFinished(() => clearInterval(timer));
  return wire;
}

const SLOW = { limits: { bodyTimeout: '1500ms', minBodyRate: '1kB/s' } };

it.each([
  ['from its start', head('POST /', 'Content-Length: 1000000'), 'x'],
  ['after a fast start', `${head('POST /', 'Content-Length: 1000000')}${'x'.repeat(500_000)}`, 'x'],
  ['in a chunk extension', `${head('POST /', CHUNKED)}1;`, 'x'],
])('limits.minBodyRate ends a body that trickles %s', async (_name, start, drop) => {
  const { port, upstream } = await relay(echoTarget, {}, SLOW);
  const answer = await drip(open(port).send(start), drop).message();
  expect(answer).toMatchObject({ status: 408, body: expect.stringContaining('too slowly') });
  await upstream.wires[0].rest();
});

it.each([
  ['that keeps to the rate', SLOW, 500],
  ['however slow, by default', { limits: { bodyTimeout: '1500ms' } }, 1],
])('takes a body %s', async (_name, top, step) => {
  const { port } = await relay(echoTarget, {}, top);
  const client = open(port).send(head('POST /', `Content-Length: ${120 * step}`, 'Connection: close'));
  expect((await drip(client, 'x'.repeat(step)).message()).status).toBe(200);
});

it('does not hold the wait for an upstream against the rate', async () => {
  const { begin } = await relay(undefined, { timeouts: { response: '2500ms' }, retries: 0 }, SLOW);
  const waiting = await begin(head('POST /', 'Content-Length: 1', 'Expect: 100-continue'));
  const blocked = await begin(head('POST /', 'Content-Length: 30000000'));
  blocked.server.socket.pause();
  blocked.client.socket.write(Buffer.alloc(3e7));
  expect([(await waiting.client.message()).status, (await blocked.client.message()).status]).toEqual([504, 504]);
});
