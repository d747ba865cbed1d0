import { expect, it } from 'vitest';
import { FlapDamper } from '../../src/control/flapping.js';
import { keys, owners, request } from '../support/client.js';
import { serve } from '../support/in-process.js';
import { configFor, FAST_CHECKS } from '../support/ringway.js';
import { until } from '../support/system.js';
import { startUpstreams } from '../support/upstreams.js';

/** Sends requests for one key, each once the one before has arrived, and answers none until all have. */
async function pileUp(count, pool, weights = [1, 1, 1, 1]) {
  const held = [];
  const upstreams = await startUpstreams(4, (_request, response, { id }) => held.push({ id, response }));
  const proxy = await serve(
    configFor(
      upstreams.map(({ entry }, index) => ({ ...entry, weight: weights[index] })),
      pool,
    ),
  );
  const answers = keys(count).map(() => request(proxy.port, { key: 'hot' }));
  await until(() => held.length === count);
  for (const { response } of held) response.end();
  await Promise.all(answers);
  const { preference } = JSON.parse((await request(proxy.adminPort, { path: '/api/lookup?key=hot&replicas=4' })).body);
  return { proxy, preference, loads: preference.map((id) => held.filter((one) => one.id === id).length) };
}

it('spills a hot key down its preference list, with at most 32 of 100 on any upstream', async () => {
  const { proxy, loads } = await pileUp(100, { loadFactor: 1.25 });
  expect(loads).toEqual([32, 31, 31, 6]);
  expect(await proxy.metric('diverted_requests_total', { reason: 'load' })).toBe(68);
});

it('bounds load by weight', async () => {
  const { preference, loads } = await pileUp(70, { loadFactor: 1 }, [4, 1, 1, 1]);
  expect(loads).toEqual(preference.map((id) => (id === 'a' ? 40 : 10)));
});

it('never moves a pinned session for load', async () => {
  expect((await pileUp(20, { loadFactor: 1.25, affinity: { pin: {} } })).loads).toEqual([20, 0, 0, 0]);
});

it('ramps newcomers up in one rebalance each, and moves every key at most once', async () => {
  const upstreams = await startUpstreams(5);
  const settings = { slowStart: '4s' };
  const proxy = await serve(configFor(upstreams.slice(0, 2), settings));
  const some = keys(200);
  const rounds = [await owners(proxy.port, some)];
  await proxy.reload(configFor(upstreams, settings));
  const warming = async () => (await request(proxy.adminPort, { path: '/api/status' })).body.includes('warming');
  while (await warming()) rounds.push(await owners(proxy.port, some));
  rounds.push(await owners(proxy.port, some));

  const moves = some.map((_, key) => rounds.filter((round, at) => at > 0 && round[key] !== rounds[at - 1][key]).length);
  expect(new Set(moves)).toEqual(new Set([0, 1]));
  const taken = rounds.map((round) => round.filter((id) => id > 'b').length);
  expect(taken.some((count) => count > 0 && count < taken.at(-1))).toBe(true);
  expect(await proxy.metric('rebalances_total')).toBe(1);
  expect(await proxy.metric('remapped_keys_total')).toBe(taken.at(-1));
  expect(await proxy.metric('diverted_requests_total', { reason: 'slow_start' })).toBeGreaterThan(0);
});

it('does not let a key stop at one newcomer on its way to a later one', async () => {
  const [a, b, c] = await startUpstreams(3);
  const settings = { slowStart: '3s' };
  const proxy = await serve(configFor([a], settings));
  const warmths = async () =>
    JSON.parse((await request(proxy.adminPort, { path: '/api/status' })).body).pools[0].upstreams.map(
      ({ warmth }) => warmth ?? 1,
    );
  await proxy.reload(configFor([a, b], settings));
  await until(async () => (await warmths())[1] > 0.5);
  await proxy.reload(configFor([a, b, c], settings));
  const rounds = [];
  do rounds.push(await owners(proxy.port, keys(200)));
  while ((await warmths())[2] < 1);
  rounds.push(await owners(proxy.port, keys(200)));
  const routes = keys(200).map((_, key) => [...new Set(rounds.map((round) => round[key]))].join(''));
  expect(routes.filter((route) => !/^[abc]$|^(ab|ac|bc)$/.test(route))).toEqual([]);
});

it('ramps a recovered upstream, but gives it everything when it is the last', async () => {
  const [a, b] = await startUpstreams(2);
  const proxy = await serve(configFor([a, b], { slowStart: '24h', health: { ...FAST_CHECKS, path: '/healthz' } }));
  const set = async (upstream, healthy) => {
    upstream.healthy = healthy;
    await expect.poll(() => proxy.metric('upstream_up', { upstream: upstream.id })).toBe(Number(healthy));
    return new Set(await owners(proxy.port, [...keys(50), undefined, undefined]));
  };
  await set(b, false);
  expect(await set(b, true)).toEqual(new Set('a'));
  expect(await set(a, false)).toEqual(new Set('b'));
});

it('holds a flapping upstream out, and says why', async () => {
  const [a, b] = await startUpstreams(2);
  const proxy = await serve(
    configFor([a, b], { flapping: { hold: '1h', max: '2h' }, health: { ...FAST_CHECKS, path: '/healthz' } }),
  );
  for (const healthy of [false, true, false]) {
    b.healthy = healthy;
    await expect.poll(() => proxy.metric('upstream_up', { upstream: 'b' })).toBe(Number(healthy));
  }
  b.healthy = true;
  const state = async () =>
    JSON.parse((await request(proxy.adminPort, { path: '/api/status' })).body).pools[0].upstreams[1];
  await expect.poll(state).toMatchObject({ state: 'down', reason: expect.stringContaining('flapping: held out') });
});

it('doubles the hold up to its cap, and forgives after a calm spell', () => {
  let now = 0;
  const [damper, config] = [new FlapDamper(() => now), { hold: 10, max: 50 }];
  const holds = [1, 1, 1, 1, 1, 50, 1].map((upFor) => {
    now += upFor;
    damper.note(false, config);
    const hold = damper.remaining(config);
    now += hold;
    damper.note(true, config);
    return hold;
  });
  expect(holds).toEqual([0, 10, 20, 40, 50, 0, 10]);
});
