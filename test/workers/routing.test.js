import { Agent } from 'node:http';
import { expect, it, onTestFinished } from 'vitest';
import { countChanged, each, keys, owners, request } from '../support/client.js';
import { FAST_CHECKS, ringway, serve } from '../support/ringway.js';
import { Browser, startSessionServer } from '../support/sessions.js';
import { startUpstreams } from '../support/upstreams.js';
import { spreadOwners, withWorkers } from './two.js';

/** One kept connection to each worker: they are handed out in turn. */
async function connectToBoth({ port }) {
  const agents = [0, 1].map(() => new Agent({ keepAlive: true, maxSockets: 1 }));
  for (const agent of agents) {
    onTestFinished(() => agent.destroy());
    await request(port, { agent });
  }
  const through = (agent, list) =>
    each(list, async (key) => (await request(port, { key, agent })).headers['x-upstream']);
  return { agents, through, ask: (list) => Promise.all(agents.map((agent) => through(agent, list))) };
}

it('routes alike on both, and counts a key that both have seen once', async () => {
  const [upstreams, some] = [await startUpstreams(4), keys(500)];
  const proxy = await serve(withWorkers(upstreams.slice(0, 3)));
  const { ask } = await connectToBoth(proxy);
  const lookUp = async () =>
    (await ringway(['lookup', '-c', proxy.file, ...some])).stdout.match(/\t\w/g).map((id) => id.trim());
  const before = await lookUp();
  expect(await ask(some)).toEqual([before, before]);
  await proxy.reload(withWorkers(upstreams));
  expect(await proxy.metric('active_keys')).toBe(500);
  const after = await lookUp();
  expect(await ask(some)).toEqual([after, after]);
  expect(countChanged(before, after)).toBeGreaterThan(50);
  expect(await proxy.metric('remapped_keys_total')).toBe(countChanged(before, after));
  expect(await proxy.metric('rebalances_total')).toBe(1);
  expect(await proxy.metric('requests_total')).toBe(2002);
  expect(await proxy.metric('request_duration_seconds_count')).toBe(2002);
  expect(await proxy.metric('client_connections')).toBe(2);
});

it('tells both of a failed check and of the recovery', async () => {
  const [upstreams, some] = [await startUpstreams(2), keys(50)];
  const proxy = await serve(withWorkers(upstreams, { health: { ...FAST_CHECKS, path: '/healthz' } }));
  const { ask } = await connectToBoth(proxy);
  const before = await ask(some);
  upstreams[0].healthy = false;
  await expect.poll(() => proxy.logs('rebalance')).toHaveLength(1);
  expect(new Set((await ask(some)).flat())).toEqual(new Set(['b']));
  upstreams[0].healthy = true;
  await expect.poll(() => proxy.logs('rebalance')).toHaveLength(2);
  expect(await ask(some)).toEqual(before);
});

it('honours on one worker the pins made on the other, and moves them once', async () => {
  const [upstreams, some] = [await startUpstreams(4), keys(200)];
  const configOf = (listed) => withWorkers(listed, { affinity: { pin: {} } });
  const proxy = await serve(configOf(upstreams.slice(0, 2)));
  const { agents, through, ask } = await connectToBoth(proxy);
  const pinned = await through(agents[0], some);
  await proxy.reload(configOf(upstreams.slice(0, 3)));
  expect(await through(agents[1], some)).toEqual(pinned);
  expect(await owners(proxy.port, keys(50, 'new'))).toContain('c');
  expect(await proxy.metric('remapped_keys_total')).toBe(0);
  expect(await proxy.metric('upstream_sessions')).toBe(250);

  await proxy.reload(configOf(upstreams.slice(1, 3)));
  const moved = await through(agents[0], some);
  expect(moved).not.toContain('a');
  await proxy.reload(configOf(upstreams));
  expect(await ask(some)).toEqual([moved, moved]);
});

it('knows on one worker a pin that the other learnt from Set-Cookie', async () => {
  const servers = await Promise.all(['a', 'b', 'c'].map(startSessionServer));
  const proxy = await serve(withWorkers(servers, { key: { cookie: 'connect.sid' }, affinity: { pin: {} } }));
  const { agents } = await connectToBoth(proxy);
  for (const name of keys(30)) {
    const browser = new Browser(name);
    await browser.logIn(proxy.port, agents[0]);
    expect(await browser.visit(proxy.port, { agent: agents[1] })).toMatchObject({ status: 200, body: name });
  }
});

it('keeps access-log lines whole, and loses none at exit', async () => {
  const proxy = await serve(withWorkers(await startUpstreams(1), {}, { log: { access: true } }));
  const paths = keys(2000, `/${'x'.repeat(900)}`);
  await each(paths, (path, agent) => request(proxy.port, { path, agent }));
  expect(await proxy.stop('SIGTERM')).toBe(0);
  expect(
    proxy
      .logs('request')
      .map(({ path }) => path)
      .sort(),
  ).toEqual(paths.sort());
});

it('says that a new number of workers needs a restart', async () => {
  const upstreams = await startUpstreams(1);
  const proxy = await serve(withWorkers(upstreams));
  await proxy.reload(withWorkers(upstreams, {}, { workers: 3 }));
  expect(proxy.logs('reload failed')[0].cause).toMatch(/workers: this change needs a restart/);
  expect(await proxy.metric('workers')).toBe(2);
});

it('adds up failed attempts, each once', async () => {
  const proxy = await serve(withWorkers(await startUpstreams(1, ({ socket }) => socket.destroy())));
  for (const total of [4, 8]) {
    await spreadOwners(proxy.port, keys(4));
    expect(await proxy.metric('upstream_failures_total', { cause: 'broken' })).toBe(total);
  }
});
