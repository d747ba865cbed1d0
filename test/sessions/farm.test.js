import { expect, it } from 'vitest';
import { each, keepSending, keys } from '../support/client.js';
import { configFor, FAST_CHECKS, ringway, serve } from '../support/ringway.js';
import { AFFINITIES, Browser, startSessionServer } from '../support/sessions.js';

it.each(Object.keys(AFFINITIES))(
  '%s: none of 5,000 users is logged out by scaling from 2 to 4 and a drain',
  async (kind) => {
    const servers = [];
    for (const id of 'abcd') servers.push(await startSessionServer(id));
    const pool = {
      key: { cookie: 'connect.sid' },
      affinity: AFFINITIES[kind],
      health: { ...FAST_CHECKS, interval: '1s' },
    };
    const top = { admin: { token: 't' } };
    const proxy = await serve(configFor(servers.slice(0, 2), pool, top));
    const logIn = (browsers) =>
      each(browsers, async (browser, agent) => (await browser.logIn(proxy.port, agent)).upstream);
    const whoAmI = async (browser, agent) => (await browser.visit(proxy.port, { agent })).body === browser.name;
    const users = keys(5000, 'user').map((name) => new Browser(name));
    const homes = await logIn(users);
    const onA = homes.filter((id) => id === 'a').length;
    expect(onA / 5000).toBeCloseTo(0.5, 0);

    const stop = keepSending((turn, agent) => whoAmI(users[(turn * 7) % 5000], agent));
    await each(users.slice(0, 500), whoAmI);
    await proxy.reload(configFor(servers, pool, top));
    expect((await ringway(['drain', 'a', '--admin', `${proxy.adminPort}`, '--token', 't'])).stdout).toContain(
      `${onA} live sessions`,
    );
    // Browsers that look alike are placed in groups of up to 240.
    expect(new Set(await logIn(keys(1500, 'late').map((name) => new Browser(name))))).toEqual(new Set('bcd'));
    expect(new Set(await stop())).toEqual(new Set([true]));
    expect(new Set(await each(users, whoAmI))).toEqual(new Set([true]));

    expect(await proxy.metric('rebalances_total')).toBe(2);
    expect(await proxy.metric('remapped_keys_total')).toBe(0);
    expect(await proxy.metric('sessions_moved_total')).toBe(0);
    expect(await proxy.metric('upstream_sessions', { upstream: 'a' })).toBe(onA);
  },
  120_000,
);
