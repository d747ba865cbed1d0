// Upstreams that close after each response, and do not say so.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { Reuse } from '../../src/net/reuse.js';
import { each, keys, request } from '../support/client.js';
import { ok, rawUpstream } from '../support/raw.js';
import { configFor } from '../support/ringway.js';
import { accepts, freePort, startProcess, tempFolder, until } from '../support/system.js';
import { describeWith, findTool } from '../support/tools.js';
import { forEachPair } from './pairs.js';

const post = async (port, agent) => (await request(port, { method: 'POST', body: 'x', agent })).status;
const failures = (statuses) => statuses.filter((status) => status !== 200).length;

/** While `closes` is set, it closes a connection only when a second request comes, which loses every race. */
async function closingLate() {
  const upstream = await rawUpstream('a', async (request, wire) => {
    await wire.body(request);
    if (wire.used && upstream.closes) return wire.socket.destroy();
    if (wire.used) upstream.reuses++;
    wire.used = true;
    wire.send(ok());
  });
  return Object.assign(upstream, { closes: true, reuses: 0 });
}

/** This upstream leaves an idle connection open, so once a second it passes for one that has changed. */
async function expectSpared(port) {
  const began = performance.now();
  const failed = failures(await each(keys(20), () => post(port), 1));
  expect(failed).toBeLessThanOrEqual(Math.round((performance.now() - began) / 1000));
}

forEachPair(({ serve }) => {
  const start = (upstreams, pool) => serve(configFor(upstreams, pool));

  it.each(['GET', 'POST'])('stops pooling within a few requests, and starts again for a %s', async (method) => {
    const upstream = await closingLate();
    const { port } = await start([upstream]);
    expect(failures(await each(keys(4), () => post(port), 1))).toBe(2);
    await expectSpared(port);
    upstream.closes = false;
    await until(async () => (await request(port, { method })) && upstream.reuses > 0);
    const opened = upstream.wires.length;
    expect(failures(await each(keys(10), () => post(port), 1))).toBe(0);
    expect(upstream.wires.length).toBe(opened);
  });

  it('learns from closes that fail no request', async () => {
    const upstream = await closingLate();
    const { port } = await start([upstream]);
    for (const index of [0, 1]) {
      await post(port);
      await upstream.wires[index].end().rest();
    }
    await expectSpared(port);
  });

  it('does not hold its own closing of idle connections against the upstream', async () => {
    const upstream = Object.assign(await closingLate(), { closes: false });
    const { port } = await start([upstream], { timeouts: { keepAlive: '500ms' } });
    for (const index of [0, 1]) {
      await post(port);
      await upstream.wires[index].rest();
    }
    await each(keys(5), () => post(port), 1);
    expect(upstream.reuses).toBeGreaterThan(2);
  });

  it('goes on pooling for an upstream that closes a connection now and then', async () => {
    const upstream = Object.assign(await closingLate(), { closes: false });
    const { port } = await start([upstream]);
    for (let round = 0; round < 3; round++) {
      await post(port);
      await upstream.wires.at(-1).end().rest();
      await each(keys(3), () => post(port), 1);
      await upstream.wires.at(-1).end().rest();
    }
    expect(upstream.wires).toHaveLength(6);
  });
});

it.each([
  [999, false],
  [1000, true],
])('closes that come %i ms after the only response leave it trusted: %s', (ms, trusted) => {
  const reuse = new Reuse();
  for (let count = 0; count < 5; count++) reuse.closedIdle(ms);
  expect(reuse.trusted).toBe(trusted);
});

describeWith(['uwsgi_python3'], 'uWSGI', () => {
  forEachPair(({ serve }) => {
    it('loses at most the first few of 400 POSTs', async () => {
      const [port, app] = [await freePort(), join(tempFolder(), 'app.py')];
      const body = ['env["wsgi.input"].read()', 'start("200 OK", [("Content-Length", "2")])', 'return [b"ok"]'];
      writeFileSync(app, `def application(env, start):\n${body.map((line) => `  ${line}\n`).join('')}`);
      const flags = ['--http-socket', `127.0.0.1:${port}`, '--wsgi-file', app, '--disable-logging'];
      startProcess(findTool('uwsgi_python3'), flags, { env: {} });
      await until(() => accepts(port));
      const proxy = await serve(configFor([`127.0.0.1:${port}`]));
      const statuses = await each(keys(400), (_, agent) => post(proxy.port, agent), 4);
      expect(failures(statuses.slice(0, 20))).toBeLessThan(6);
      expect(failures(statuses.slice(20))).toBe(0);
    });
  });
});
