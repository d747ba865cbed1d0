import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { countChanged, each, keys, owners, request } from '../support/client.js';
import { AFFINITIES, Browser, startSessionServer } from '../support/sessions.js';
import { startUpstreams } from '../support/upstreams.js';
import { HOSTS, settings, startHost } from './host.js';

describe.each(Object.entries(AFFINITIES))('with %s affinity', (_kind, affinity) => {
  test('nobody is logged out by a join and a drain', async () => {
    const servers = [];
    for (const id of 'abcd') servers.push((await startSessionServer(id)).entry);
    const config = (upstreams) => settings(upstreams, { key: { cookie: 'connect.sid' }, affinity });
    const { port, sticky } = await startHost(HOSTS.express, config(servers.slice(0, 2)));
    const browsers = keys(60).map((name) => new Browser(name));
    await each(browsers, (browser, agent) => browser.logIn(port, agent));
    for (const upstreams of [servers, [{ ...servers[0], drain: true }, ...servers.slice(1)]]) {
      await sticky.reload(config(upstreams));
      const visits = await each(browsers, (browser, agent) => browser.visit(port, { agent }));
      expect(visits.map(({ body }) => body)).toEqual(keys(60));
    }
    const logins = await each(keys(60), (name, agent) => new Browser(name).logIn(port, agent));
    expect(logins.map(({ upstream }) => upstream)).not.toContain('a');
  });

  test('a session leaves a dead upstream once, and stays away', async () => {
    const upstreams = await startUpstreams(2);
    const { port, metric } = await startHost(HOSTS.express, settings(upstreams, { affinity }));
    const browser = new Browser();
    const visit = async () => (await browser.visit(port, { key: 'k' })).upstream;
    const first = await visit();
    const holder = upstreams.find(({ id }) => id === first);
    await holder.stop();
    const second = await visit();
    await holder.start();
    expect([first, second].sort()).toEqual(['a', 'b']);
    expect(await visit()).toBe(second);
    expect(await metric('sessions_moved_total')).toBe(1);
  });
});

test('a newcomer takes its keys gradually', async () => {
  const upstreams = await startUpstreams(2);
  const { port, sticky } = await startHost(HOSTS.express, settings(upstreams.slice(0, 1), { slowStart: '1h' }));
  const before = await owners(port, keys(200));
  await sticky.reload(settings(upstreams, { slowStart: '1h' }));
  expect(countChanged(before, await owners(port, keys(200)))).toBeLessThan(5);
  const now = performance.now.bind(performance);
  const clock = vi.spyOn(performance, 'now').mockImplementation(() => now() + 1_800_000);
  onTestFinished(() => clock.mockRestore());
  const moved = countChanged(before, await owners(port, keys(200)));
  expect(moved).toBeGreaterThan(25);
  expect(moved).toBeLessThan(75);
});

test('loadFactor holds for requests that earlier middleware lets through all at once', async () => {
  const [gated, answers] = [[], []];
  const together = (list) => (go) => {
    if (list.push(go) === 100) for (const one of list) one();
  };
  const upstreams = await startUpstreams(4, (_request, response) => together(answers)(() => response.end()));
  const gate = (_request, _response, next) => together(gated)(next);
  const { port } = await startHost(HOSTS['node:http'], settings(upstreams, { loadFactor: 1.25 }), gate);
  await Promise.all(keys(100).map(() => request(port, { key: 'hot' })));
  expect(Math.max(...upstreams.map(({ requests }) => requests))).toBe(32);
});
