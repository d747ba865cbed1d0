import { fileURLToPath } from 'node:url';
import { expect, it } from 'vitest';
import { countChanged, each, keys, request } from '../support/client.js';
import { startRedis } from '../support/redis.js';
import { configFor, FAST_CHECKS, serve } from '../support/ringway.js';
import { startStores } from '../support/stores.js';
import { freePort, until } from '../support/system.js';
import { describeWith } from '../support/tools.js';
import { startUpstreams } from '../support/upstreams.js';
import { annotation, dashboard, format, interpolate, panelQuery } from './grafana.js';
import { promtool, startPrometheus } from './servers.js';

const ALERTS = fileURLToPath(new URL('../../config/prometheus/alerts.yaml', import.meta.url));
const health = { ...FAST_CHECKS, path: '/healthz' };
const REBALANCED = { key: 'normalPath', rebalancer: { list: { lines: '/_keys' } } };
const VARIABLES = {
  namespace: 'live',
  job: 'ringway',
  pool: '.*',
  __interval: '1s',
  __rate_interval: '1m',
  __range: '120s',
};

const ownersIn = (pool, { port }, list) =>
  each(list, async (key, agent) => (await request(port, { key, agent, path: `/${pool}` })).headers['x-upstream']);

/** Asks Prometheus as Grafana would, with steps of one second. */
function viewer(api) {
  const instant = async (expr, variables) =>
    (await api('query', { query: interpolate(expr, { ...VARIABLES, ...variables }) })).result;
  const range = async (expr, variables) => {
    const end = Math.floor(Date.now() / 1000);
    const query = interpolate(expr, { ...VARIABLES, ...variables });
    return (await api('query_range', { query, start: end - 120, end, step: 1 })).result;
  };
  const number = async (expr, variables) => Number((await instant(expr, variables))[0]?.value[1]);
  return {
    instant,
    range,
    number,
    stat: (title, variables) => number(panelQuery(title), variables),
    remapped: (bound, pool) => number(panelQuery('Keys remapped', bound), { pool }),
    async marks(name, variables) {
      const { expr, titleFormat } = annotation(name);
      const series = await range(expr, variables);
      return series.flatMap(({ metric, values }) => values.map(() => format(titleFormat, metric))).sort();
    },
    /** Waits until a whole step has seen `condition` hold, so that what follows falls in a later one. */
    seen: (condition) => until(async () => (await range(condition)).length > 0),
  };
}

describeWith(['prometheus', 'redis-server'], 'a real Prometheus', () => {
  it('answers every dashboard query, and counts the keys that a client finds moved', async () => {
    const [upstreams, stores, redis] = await Promise.all([startUpstreams(4), startStores(1), startRedis()]);
    const ports = [await freePort(), await freePort()];
    const config = (instance, count) => {
      const base = configFor(
        upstreams.slice(0, count),
        { health },
        { admin: { listen: `127.0.0.1:${ports[instance]}` } },
      );
      // Both instances see every key of "app". Each sees half of the keys of "split".
      const pools = {
        app: base.pools.app,
        split: structuredClone(base.pools.app),
        files: configFor(stores, REBALANCED).pools.app,
      };
      const routes = Object.keys(pools).map((pool) => ({ prefix: `/${pool}`, pool }));
      return { ...base, pools, routes, redis: redis.config };
    };
    const [one, two, stranger] = await Promise.all([
      serve(config(0, 3)),
      serve(config(1, 3)),
      serve(configFor(upstreams.slice(0, 2))),
    ]);
    const targets = [
      { port: ports[0], namespace: 'live', instance: 'one' },
      { port: ports[1], namespace: 'live', instance: 'two' },
      { port: stranger.adminPort, namespace: 'staging' },
    ];
    const api = await startPrometheus(targets, ALERTS);
    const view = viewer(api);
    const all = keys(600);
    const look = async (first, second) => {
      const app = await ownersIn('app', first, all);
      expect(await ownersIn('app', second, all)).toEqual(app);
      const halves = [ownersIn('split', first, all.slice(0, 300)), ownersIn('split', second, all.slice(300))];
      return { app, split: (await Promise.all(halves)).flat() };
    };
    await view.seen('count(ringway_ring_info) == 7');
    const before = await look(one, two);
    expect(await view.stat('Rings in use', { namespace: '.*' })).toBe(1);
    expect(await view.stat('Rebalances')).toBe(0);

    // A changed file reaches the instances in different steps.
    await one.reload(config(0, 4));
    await view.seen('sum(ringway_rebalances_total{reason="config"}) == 2');
    await expect.poll(() => view.stat('Rings in use')).toBe(2);
    await two.reload(config(1, 4));
    await view.seen('sum(ringway_rebalances_total{reason="config"}) == 4');
    const joined = await look(one, two);
    const byJoin = countChanged(before.app, joined.app);
    expect(byJoin).toBeGreaterThan(100);
    expect(await view.remapped('at least', 'app')).toBe(byJoin);
    expect(await view.remapped('at most', 'app')).toBe(2 * byJoin);
    expect(await view.remapped('at most', 'split')).toBe(countChanged(before.split, joined.split));
    const share = await one.metric('upstream_share', { pool: 'app', upstream: 'd' });
    expect(await view.stat('Key space moved', { pool: 'app' })).toBeCloseTo(share, 9);

    // One instance restarts, which clears its counters. Then an upstream fails, and a reload.
    await one.stop();
    const again = await serve(config(0, 4));
    await look(again, two);
    await view.seen('resets(ringway_rebalances_total[1m]) > 0');
    upstreams[0].healthy = false;
    await two.reload('pools: [');
    await view.seen(
      'sum(ringway_rebalances_total{reason="health"}) == 4 and sum(ringway_config_reloads_total{result="failure"}) > 0',
    );
    const failed = await look(again, two);
    expect(await view.remapped('at least', 'app')).toBe(byJoin + countChanged(joined.app, failed.app));
    expect(await view.remapped('at most', 'split')).toBe(
      countChanged(before.split, joined.split) + countChanged(joined.split, failed.split),
    );
    expect(await view.stat('Rebalances', { pool: 'app' })).toBe(2);
    expect(await view.marks('Rebalances', { pool: 'app' })).toEqual([
      'Rebalance of app: config',
      'Rebalance of app: health',
    ]);
    expect(new Set(await view.marks('Failed reloads'))).toEqual(new Set(['Failed reload on two']));
    await expect.poll(() => view.stat('Failed reloads')).toBe(two.logs('reload failed').length);
    await expect.poll(() => view.stat('Upstreams down', { pool: 'app' })).toBe(1);

    for (const { title, targets = [] } of dashboard.panels) {
      for (const { expr, instant, legendFormat } of targets) {
        const series = await (instant ? view.instant(expr) : view.range(expr));
        const points = series.flatMap(({ value, values = [value] }) => values.map(([, text]) => Number(text)));
        expect(points.some(Number.isFinite), `${title}: ${legendFormat}`).toBe(true);
        const legends = series.map(({ metric }) => format(legendFormat, metric));
        expect(legends, title).toEqual([...new Set(legends)]);
      }
    }

    const options = {};
    for (const { name, query } of dashboard.templating.list.filter(({ type }) => type === 'query')) {
      const [, selector, label] = /^label_values\((.+), (\w+)\)$/.exec(interpolate(query, VARIABLES));
      options[name] = await api(`label/${label}/values`, { 'match[]': selector });
    }
    expect(options).toEqual({ namespace: ['live', 'staging'], job: ['ringway'], pool: ['app', 'files', 'split'] });

    await redis.kill();
    for (const { name, health, lastError } of (await api('rules')).groups[0].rules) {
      expect({ name, health, lastError }).toEqual({ name, health: 'ok' });
    }
    await expect
      .poll(async () => (await api('alerts')).alerts.map(({ labels }) => labels))
      .toContainEqual({ alertname: 'RingwayRedisDown', namespace: 'live', job: 'ringway', severity: 'warning' });
  });
});

describeWith(['promtool', 'redis-server'], 'promtool check metrics', () => {
  it('is clean on a proxy that has a series for every metric that goes with Redis', async () => {
    const [upstreams, redis] = await Promise.all([startUpstreams(3), startRedis()]);
    const base = configFor(upstreams, { health, flapping: {} });
    const pool = (features) => ({ ...structuredClone(base.pools.app), ...features });
    const pools = {
      pinned: pool({ affinity: { pin: {} } }),
      cookie: pool({ affinity: { cookie: { secret: 'a secret for this test only' } } }),
      bounded: pool({ loadFactor: 1.25, slowStart: '1s' }),
      stores: pool({ replicas: { count: 2 }, handoff: { window: '1h' } }),
    };
    const all = { ...pools, files: configFor(await startStores(1), REBALANCED).pools.app };
    const routes = Object.keys(all).map((name) => ({ prefix: `/${name}`, pool: name }));
    const proxy = await serve({ ...base, pools: all, routes, workers: 2, redis: redis.config });
    for (const name of Object.keys(pools)) expect(await ownersIn(name, proxy, keys(20))).not.toContain(undefined);

    const text = await proxy.metrics();
    const names = [...text.matchAll(/^# TYPE (\w+)/gm)].map(([, name]) => name);
    expect(names).toContain('ringway_redis_up');
    expect(names.filter((name) => !text.includes(`\n${name}`))).toEqual(['ringway_state_file_up']);
    expect(await promtool(['check', 'metrics'], text)).toEqual({ code: 0, output: '' });
  });
});
