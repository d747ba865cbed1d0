import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { expect, it } from 'vitest';
import { api } from '../admin/api.js';
import { useBrowser } from '../admin/browser.js';
import { keys, owners, request } from '../support/client.js';
import { CLI } from '../support/ringway.js';
import { startProcess, until } from '../support/system.js';
import { describeWith } from '../support/tools.js';

async function startDemo() {
  const demo = startProcess(process.execPath, [CLI, 'demo'], { stopSignal: 'SIGTERM' });
  await until(() => demo.stdout.includes('grep remapped'));
  const [link, adminPort, token] = /http:\S+:(\d+)\/#token=(\w+)/.exec(demo.stdout);
  const [, port] = /alice' http:\/\/127.0.0.1:(\d+)/.exec(demo.stdout);
  const [file] = /(?<= in )\S+ringway\.yaml/.exec(demo.stdout);
  return { demo, link, port, file, call: (path, body, options) => api(adminPort, path, body, { token, ...options }) };
}

it('sends traffic, keeps edits to its file when adding, and leaves nothing behind', async () => {
  const { demo, port, file, call } = await startDemo();
  await expect.poll(async () => (await call('status')).pools[0].activeKeys).toBeGreaterThan(20);
  expect((await call('demo/add', {}, { token: null })).status).toBe(401);
  expect((await call('demo/stop', { id: 'nobody' })).status).toBe(404);

  await expect.poll(async () => (await call('status')).pools[1].rebalancer).toMatchObject({ pending: 0, copied: 0 });
  expect((await call('status')).warnings).toEqual([]);
  expect((await request(port, { path: '/files/7' })).body.trim()).toBe('object 7');
  expect((await request(port, { method: 'PUT', path: '/files/big', body: 'x'.repeat(20_000) })).status).toBe(413);
  expect((await call('demo/add', { pool: 'other' })).status).toBe(400);
  expect(demo.stdout).not.toMatch(/"level":"(warn|error)"/);

  const edited = `# my note\n${readFileSync(file, 'utf8').replace('# - {', '- {')}`;
  writeFileSync(file, 'pools: [');
  expect((await call('demo/add', {})).status).toBe(409);
  expect(readFileSync(file, 'utf8')).toBe('pools: [');
  writeFileSync(file, edited);
  await expect.poll(() => owners(port, keys(50))).toContain('spare');
  expect((await call('demo/add', {})).id).toBe('cache-4');
  await expect.poll(() => owners(port, keys(50))).toEqual(expect.arrayContaining(['spare', 'cache-4']));
  expect(readFileSync(file, 'utf8')).toContain('# my note');
  expect(await demo.stop()).toBe(0);
  expect(existsSync(dirname(file))).toBe(false);
});

describeWith(['chromium'], "the demo's page", () => {
  const open = useBrowser();

  it('adds, stops and restarts a sample, and shows objects move to a new store and refill an empty one', async () => {
    const { link, port, file, call } = await startDemo();
    const { page, text, press } = await open(link);
    await page.click('#add');
    await expect.poll(text('#rebalances li')).toContain('cache-4 joined');
    await press('cache-2', 'Stop');
    await expect.poll(text('#upstreams tr')).toMatch(/cache-2.*down/s);
    await press('cache-2', 'Restart');
    await expect.poll(text('#rebalances li')).toContain('cache-2 joined');
    writeFileSync(file, readFileSync(file, 'utf8').replace('# - {', '- {'));
    await expect.poll(() => owners(port, keys(50))).toContain('spare');

    const held = async () => (await call('status')).demo.samples.flatMap(({ objects }) => objects ?? []);
    await page.selectOption('#pool', 'files');
    await expect.poll(text('#pending')).toContain('in place');
    await page.click('#add');
    await expect.poll(text('#progress')).toMatch(/[1-9]\d* made.* [1-9]\d* objects to visit/);
    writeFileSync(file, readFileSync(file, 'utf8').replace('20kB/s', '20MB/s'));
    await expect.poll(text('#pending')).toContain('in place');
    const before = await held();
    expect(before.reduce((sum, count) => sum + count)).toBe(600);
    expect(await text('#progress')()).toMatch(/\d\d made, \d+\d removed · 0 objects to visit/);
    expect(await text('tr:has-text("store-4")')()).toContain(`${before[3]} objects`);
    await press('store-1', 'Stop');
    await expect.poll(text('#stores')).toContain('store-1 down');
    expect((await held())[0]).toBe(0);
    await press('store-1', 'Restart');
    await expect.poll(held).toEqual(before);
  });
});
