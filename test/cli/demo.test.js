import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { expect, it } from 'vitest';
import { keys, owners, request } from '../support/client.js';
import { CLI, sumOf } from '../support/ringway.js';
import { startProcess, until } from '../support/system.js';

it('rebalances when its file is edited, and leaves nothing behind', async () => {
  const demo = startProcess(process.execPath, [CLI, 'demo'], { stopSignal: 'SIGTERM' });
  const [, adminPort] = await until(() => /:(\d+)\/metrics/.exec(demo.stdout));
  const [, port] = /alice' http:\/\/127.0.0.1:(\d+)/.exec(demo.stdout);
  const [file] = /\S+ringway\.yaml/.exec(demo.stdout);
  expect(new Set(await owners(port, keys(100))).size).toBe(3);

  writeFileSync(file, readFileSync(file, 'utf8').replace('# - {', '- {'));
  const remapped = async () => sumOf((await request(adminPort, { path: '/metrics' })).body, 'remapped_keys_total');
  await expect.poll(remapped).toBeGreaterThan(0);
  expect(await owners(port, keys(100))).toContain('cache-4');
  expect(await demo.stop()).toBe(0);
  expect(existsSync(file)).toBe(false);
});
