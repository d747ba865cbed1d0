import { expect, it } from 'vitest';
import { each, keys, request } from '../support/client.js';
import { configFor, serve } from '../support/ringway.js';
import { until } from '../support/system.js';
import { startUpstreams } from '../support/upstreams.js';

const about = (proxy) => proxy.logs('config warning').filter(({ field }) => field === 'limits.memory');

it.each([
  [1, '64MiB', '256MiB'],
  [2, '256MiB', '512MiB'],
])('with %i workers, warns of a limit of %s, which the idle proxy fills', async (workers, low, enough) => {
  const configOf = (memory) => configFor(['127.0.0.1:9'], {}, { workers, limits: { memory } });
  const proxy = await serve(configOf(enough));
  expect(about(proxy)).toEqual([]);
  await proxy.reload(configOf(low));
  expect(about(proxy)).toMatchObject([{ cause: expect.stringContaining('before any traffic') }]);
});

it('says that the limit is near even if no connection is the cause', async () => {
  const proxy = await serve(configFor(['127.0.0.1:9'], {}, { limits: { memory: '64MiB' } }));
  const line = await until(() => proxy.logs('short of memory: the limit is near')[0]);
  expect(line.used).toBeGreaterThan(0.8 * line.limit);
});

it('keeps no more of a blocked log than its memory limit can spare', async () => {
  const [{ address }] = await startUpstreams(1);
  const top = { log: { access: true }, limits: { memory: '200MiB' } };
  const proxy = await serve(configFor([address], {}, top));
  proxy.child.stdout.pause();
  // About 6 MiB of lines.
  const [path, headers] = [`/${'p'.repeat(1000)}`, { Host: 'h'.repeat(1000) }];
  await each(keys(3000), (_, agent) => request(proxy.port, { path, headers, agent }));
  expect(await proxy.metric('shortages_total', { resource: 'log' })).toBeGreaterThan(0);
  proxy.child.stdout.resume();
});
