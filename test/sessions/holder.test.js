// The rule: a holder keeps its session until it is gone.
import { join } from 'node:path';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { forEachPair } from '../contract/pairs.js';
import { each, keys } from '../support/client.js';
import { serve as serveRelay } from '../support/in-process.js';
import { configFor, FAST_CHECKS } from '../support/ringway.js';
import { AFFINITIES, Browser, SECRET, startStallingServer } from '../support/sessions.js';
import { tempFolder, until } from '../support/system.js';
import { startUpstream, startUpstreams } from '../support/upstreams.js';

const KEY = { cookie: 'sid' };

/** Servers that give a session to whoever has none of theirs, except under /static. The holder hangs on ?slow. */
function startIssuers(count) {
  return startUpstreams(count, ({ url, headers }, response, upstream) => {
    const known = headers.cookie?.includes(`sid=${upstream.id}-`);
    if (known && url.endsWith('?slow')) return upstream.onSlow?.();
    if (!known && !url.startsWith('/static'))
      response.setHeader('Set-Cookie', `sid=${upstream.id}-${upstream.requests}`);
    response.end(known ? 'known' : 'new');
  });
}

forEachPair(({ serve }) => {
  describe.each(Object.entries(AFFINITIES))('%s affinity', (_kind, affinity) => {
    async function loggedIn(more) {
      const upstreams = await startIssuers(2);
      const pool = { key: KEY, affinity: { ...affinity, ...more }, timeouts: { response: '700ms' } };
      const proxy = await serve(configFor(upstreams, pool));
      const browser = new Browser();
      const { upstream: home } = await browser.visit(proxy.port);
      const [holder, other] = upstreams[0].id === home ? upstreams : upstreams.toReversed();
      return { proxy, holder, other, pool, visit: (path, method) => browser.visit(proxy.port, { path, method }) };
    }

    it('lets a stand-in answer for a slow holder, unless that would replace the session', async () => {
      const { proxy, holder, other, visit } = await loggedIn();
      const [page, file] = await Promise.all([visit('/?slow'), visit('/static?slow')]);
      expect([page.status, file.upstream]).toEqual([504, other.id]);
      expect([page, file].map(({ headers }) => headers['set-cookie'])).toEqual([undefined, undefined]);
      expect(await visit('/')).toMatchObject({ body: 'known', upstream: holder.id });
      expect(await proxy.metric('sessions_moved_total')).toBe(0);
      expect(await proxy.metric('requests_total', { upstream: holder.id, code: 504 })).toBe(1);
      expect(await proxy.metric('upstream_in_flight')).toBe(0);
    });

    it.each([
      ['for a request that is not safe', {}, 'DELETE'],
      ['under affinity.strict', { strict: true }, 'GET'],
    ])('asks no stand-in %s, until the holder refuses', async (_name, more, method) => {
      const { proxy, holder, other, visit } = await loggedIn(more);
      expect([(await visit('/static?slow', method)).status, other.requests]).toEqual([504, 0]);
      await holder.stop();
      expect(await visit('/', method)).toMatchObject({ status: 200, upstream: other.id });
      expect(await proxy.metric('sessions_moved_total')).toBe(1);
    });

    it('follows a holder that got a new address while its request waited', async () => {
      const { proxy, holder, other, pool, visit } = await loggedIn({ strict: true });
      const again = await startUpstream(holder.id, (_request, response) => response.end('again'));
      holder.onSlow = async () => {
        await proxy.reload(configFor([again, other], pool));
        await holder.stop();
      };
      expect([(await visit('/?slow')).body, await proxy.metric('sessions_moved_total')]).toEqual(['again', 0]);
    });

    it('moves a session whose holder was removed while its request waited', async () => {
      const { proxy, holder, other, pool, visit } = await loggedIn({ strict: true });
      holder.onSlow = async () => {
        await proxy.reload(configFor([other], pool));
        holder.server.closeAllConnections();
      };
      expect(await visit('/?slow')).toMatchObject({ status: 200, upstream: other.id });
      expect(await proxy.metric('sessions_moved_total')).toBe(1);
    });
  });

  it('waits for a holder whose listen queue is full, and does not mark it down', async () => {
    const stalling = await startStallingServer('a', join(tempFolder(), 'a.sock'));
    const pool = { affinity: { pin: {} }, health: FAST_CHECKS, timeouts: { keepAlive: 0, connect: '20s' } };
    const proxy = await serve(configFor([stalling], pool));
    const visit = (method) =>
      Promise.all(keys(24).map(async (key) => (await new Browser().visit(proxy.port, { key, method })).upstream));
    await visit('GET');
    await proxy.reload(configFor([stalling, await startUpstream('b')], pool));
    await stalling.stall(700);
    expect(await visit('POST')).toEqual(Array(24).fill('a'));
    expect([await proxy.metric('sessions_moved_total'), proxy.logs('upstream is down')]).toEqual([0, []]);
  });
});

describe('a holder whose Unix socket stays full', () => {
  async function full(pool) {
    const stalling = await startStallingServer('a', join(tempFolder(), 'a.sock'));
    const proxy = await serveRelay(configFor([stalling], { affinity: { pin: {} }, ...pool }));
    const visit = () => new Browser().visit(proxy.port, { key: 'k' });
    await visit();
    await stalling.stall(3_600_000);
    await stalling.fill();
    return { proxy, visit };
  }

  it('is waited for no longer than timeouts.connect', async () => {
    const { proxy, visit } = await full({ timeouts: { connect: '300ms', keepAlive: 0 } });
    expect([(await visit()).status >= 502, await proxy.metric('upstream_failures_total')]).toEqual([true, 1]);
  });

  it('fails its checks once their timeout has passed', async () => {
    const { proxy } = await full({ health: { ...FAST_CHECKS, timeout: '200ms' } });
    await expect.poll(() => proxy.metric('upstream_up')).toBe(0);
  });
});

it("drops a stand-in's answer that issues a key in a field", async () => {
  let holder;
  const upstreams = await startUpstreams(2, ({ socket }, response, { id }) =>
    id === holder ? socket.destroy() : response.setHeader('X-User', holder ? 'new' : 'k').end(),
  );
  const proxy = await serveRelay(configFor(upstreams, { affinity: { pin: {} } }));
  const visit = () => new Browser().visit(proxy.port, { key: 'k' });
  holder = (await visit()).upstream;
  expect((await visit()).status).toBe(502);
});

it('does not hold a first visit, which has no session yet, to the upstream of its group', async () => {
  const upstreams = await startUpstreams(2, ({ socket }, response, { id }) =>
    id === 'a' ? socket.destroy() : response.setHeader('Set-Cookie', 'sid=1').end(),
  );
  const proxy = await serveRelay(configFor(upstreams, { affinity: { ...AFFINITIES.cookie, strict: true } }));
  // Which of the two a visitor's hash leads to decides whether a group differs from it.
  for (const agent of keys(8)) {
    const visit = async () => (await new Browser().visit(proxy.port, { headers: { 'User-Agent': agent } })).status;
    expect(new Set(await each(keys(32), visit, 1))).toEqual(new Set([200]));
  }
});

it.each([
  [
    'was marked down',
    { ...FAST_CHECKS, path: '/healthz' },
    async (holder, proxy) => {
      holder.healthy = false;
      await until(() => proxy.logs('upstream is down')[0]);
    },
  ],
  ['refused a connection', false, (holder) => void holder.server.close()],
])('a late answer does not renew the cookie of a holder that %s meanwhile', async (_name, health, fail) => {
  let late;
  const upstreams = await startUpstreams(2, ({ url }, response) => {
    if (url === '/late') late = response;
    else response.end();
  });
  const proxy = await serveRelay(
    configFor(upstreams, { health, affinity: { cookie: { secret: SECRET, maxAge: '1h' } } }),
  );
  const browser = new Browser();
  const { upstream: first } = await browser.visit(proxy.port);
  browser.cookies.delete('ringway.at');
  const slow = browser.visit(proxy.port, { path: '/late' });
  await until(() => late);
  await fail(
    upstreams.find(({ id }) => id === first),
    proxy,
  );
  expect((await browser.visit(proxy.port)).upstream).not.toBe(first);
  late.end();
  expect((await slow).headers).not.toHaveProperty('set-cookie');
});

it('marks down a holder that accepts and closes, though its check only connects, and lets it back', async () => {
  const upstreams = await startUpstreams(2);
  const proxy = await serveRelay(configFor(upstreams, { affinity: { pin: {}, strict: true }, health: FAST_CHECKS }));
  const visit = () => new Browser().visit(proxy.port, { key: 'k' });
  const { upstream: first } = await visit();
  const { server } = upstreams.find(({ id }) => id === first);
  const close = (socket) => socket.destroy();
  server.on('connection', close).closeAllConnections();
  await until(async () => (await visit()).status === 200);
  expect([await proxy.metric('upstream_up'), await proxy.metric('sessions_moved_total')]).toEqual([1, 1]);
  server.off('connection', close);
  await expect.poll(() => proxy.metric('upstream_up')).toBe(2);
});

it('leaves a holder its sessions after a start until it has failed `fall` checks', async () => {
  const upstreams = await startUpstreams(2);
  const config = (interval) =>
    configFor(upstreams, { affinity: AFFINITIES.cookie, health: { path: '/healthz', fall: 3, interval } });
  const browser = new Browser();
  const { upstream: home } = await browser.visit((await serveRelay(config('1h'))).port);
  const holder = upstreams.find(({ id }) => id === home);
  Object.assign(holder, { healthy: false, checks: 0 });
  const proxy = await serveRelay(config('1h'));
  expect((await browser.visit(proxy.port)).upstream).toBe(home);
  expect(await each(keys(20), async (key) => (await new Browser().visit(proxy.port, { key })).upstream)).not.toContain(
    home,
  );
  await proxy.reload(config('20ms'));
  await until(async () => (await browser.visit(proxy.port)).upstream !== home);
  expect(holder.checks).toBeGreaterThanOrEqual(3);
});

it('counts one move for the requests that a browser had under way with its old cookie', async () => {
  const upstreams = await startUpstreams(2);
  const proxy = await serveRelay(configFor(upstreams, { affinity: AFFINITIES.cookie }));
  const browsers = keys(20).map((name) => new Browser(name));
  const visit = (browser) => browser.visit(proxy.port, { key: browser.name });
  const homes = await each(browsers, async (browser) => (await visit(browser)).upstream);
  await proxy.reload(configFor(upstreams.slice(1), { affinity: AFFINITIES.cookie }));
  for (const browser of browsers) await Promise.all([browser, browser, browser].map(visit));
  expect(await proxy.metric('sessions_moved_total')).toBe(homes.filter((id) => id === 'a').length);
});

it('moves a pin off a holder that refuses, even with no retries', async () => {
  const upstreams = await startUpstreams(2);
  const proxy = await serveRelay(configFor(upstreams, { affinity: { pin: {} }, health: false, retries: 0 }));
  const visit = () => new Browser().visit(proxy.port, { key: 'k' });
  const { upstream: first } = await visit();
  await upstreams.find(({ id }) => id === first).stop();
  expect([(await visit()).status, (await visit()).status]).toEqual([502, 200]);
  expect(await proxy.metric('sessions_moved_total')).toBe(1);
});

describe('a holder to which connections time out', () => {
  /** The session's holder stops taking connections off its TCP listen queue. */
  async function muted(health) {
    const [a, b] = await startUpstreams(2);
    const pool = { affinity: { pin: {}, strict: true }, health, timeouts: { connect: '100ms' } };
    const proxy = await serveRelay(configFor([a], pool));
    const visit = () => new Browser().visit(proxy.port, { key: 'k' });
    await visit();
    const stalling = await startStallingServer('a', 0);
    await proxy.reload(configFor([stalling, b], pool));
    await stalling.stall(3_600_000);
    await stalling.fill();
    return { proxy, visit };
  }

  it('is not marked down by requests, however many', async () => {
    const { proxy, visit } = await muted({ interval: '1h', timeout: '5m' });
    const answers = await Promise.all(keys(8).map(visit));
    expect([answers.map(({ status }) => status), await proxy.metric('upstream_up')]).toEqual([Array(8).fill(504), 2]);
  });

  it('is given up after 30 s where there are no checks to mark it down', async () => {
    const { proxy, visit } = await muted(false);
    expect((await visit()).status).toBe(504);
    const now = performance.now.bind(performance);
    const clock = vi.spyOn(performance, 'now').mockImplementation(() => now() + 30_000);
    onTestFinished(() => clock.mockRestore());
    await until(async () => (await visit()).upstream === 'b');
    expect(await proxy.metric('sessions_moved_total')).toBe(1);
  });
});
