import { expect, it } from 'vitest';
import { keys, request } from '../support/client.js';
import { ringway, serve, writeConfig } from '../support/ringway.js';
import { accepts, startProcess, until } from '../support/system.js';
import { startUpstreams } from '../support/upstreams.js';
import { isRunning, pidsOf, withWorkers } from './two.js';

it('leaves no worker behind a killed primary', async () => {
  const proxy = await serve(withWorkers(await startUpstreams(1)));
  expect(pidsOf(proxy).map(isRunning)).toEqual([true, true]);
  proxy.child.kill('SIGKILL');
  await expect.poll(() => pidsOf(proxy).map(isRunning)).toEqual([false, false]);
  expect(await accepts(proxy.port)).toBe(false);
});

it.each([
  ['the primary', 1],
  ['the whole group', -1],
])('finishes open exchanges when %s gets SIGTERM', async (_whom, sign) => {
  const held = [];
  const upstreams = await startUpstreams(1, (_request, response) => held.push(response));
  const proxy = await serve(withWorkers(upstreams), { detached: true });
  const answers = Promise.all(keys(4).map((key) => request(proxy.port, { key })));
  await until(() => held.length === 4);
  process.kill(sign * proxy.child.pid, 'SIGTERM');
  await expect.poll(() => accepts(proxy.port)).toBe(false);
  for (const response of held) response.end('whole');
  expect((await answers).map(({ body }) => body)).toEqual(Array(4).fill('whole'));
  expect(await proxy.exited).toBe(0);
  expect(proxy.logs('stopped')).toMatchObject([{ connectionsCut: 0 }]);
  expect([proxy.logs('worker ended'), proxy.stderr]).toEqual([[], '']);
});

it('cuts what outlasts the grace, and counts it over all workers', async () => {
  const [upstream] = await startUpstreams(1, () => {});
  const proxy = await serve(withWorkers([upstream], {}, { shutdown: { grace: '100ms' } }));
  const open = Promise.allSettled(keys(4).map((key) => request(proxy.port, { key })));
  await until(() => upstream.requests === 4);
  expect(await proxy.stop('SIGTERM')).toBe(0);
  await open;
  expect(proxy.logs('stopped')).toMatchObject([{ connectionsCut: 4 }]);
});

it('names a port that is taken', async () => {
  const [upstream] = await startUpstreams(1);
  const file = writeConfig(withWorkers([upstream], {}, { listen: upstream.address }));
  const { code, stderr } = await ringway(['serve', '-c', file]);
  expect(stderr).toContain(`listen: cannot listen on ${upstream.address}: the address is in use`);
  expect(code).toBe(1);
});

it('lets a program start and close it twice, and then end by itself', async () => {
  const config = withWorkers(await startUpstreams(1), {}, { log: { level: 'silent' } });
  const program = `
    import { startProxy } from ${JSON.stringify(new URL('../../dist/index.js', import.meta.url))};
    for (const _ of [1, 2]) {
      const proxy = await startProxy(${JSON.stringify(config)});
      const response = await fetch('http://' + proxy.addresses[0], { headers: { connection: 'close' } });
      console.log(await response.text());
      await proxy.close();
    }`;
  const run = startProcess(process.execPath, ['--input-type=module', '-e', program]);
  expect([await run.exited, run.stdout, run.stderr]).toEqual([0, 'a\na\n', '']);
});
