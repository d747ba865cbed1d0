import { copyFileSync, existsSync, readFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { expect, it } from 'vitest';
import { parse } from 'yaml';
import { request } from '../support/client.js';
import { ringway } from '../support/ringway.js';
import { accepts, freePort, startProcess, tempFolder, until } from '../support/system.js';
import { describeWith } from '../support/tools.js';
import { ROOT, run } from './checkout.js';

const read = (path) => parse(readFileSync(join(ROOT, path), 'utf8'));
const { services } = read('compose.yaml');
const mountsOf = (service) => (service.volumes ?? []).map((volume) => volume.split(':'));
const sourceOf = (service, target) => mountsOf(service).find(([, to]) => to === target)[0];
const proxyConfig = join(sourceOf(services.ringway, '/etc/ringway'), 'ringway.yaml');

it('mounts only what exists, and publishes only on loopback', () => {
  const all = Object.values(services);
  expect(all.flatMap(mountsOf).filter(([from]) => !existsSync(join(ROOT, from)))).toEqual([]);
  for (const port of all.flatMap((service) => service.ports ?? [])) expect(port).toMatch(/^127\.0\.0\.1:\d+:\d+$/);
});

it('has a valid proxy config', async () => {
  expect(await ringway(['check', '-c', join(ROOT, proxyConfig)])).toMatchObject({ code: 0, stderr: '' });
});

it('connects its services by their names and ports', () => {
  const { admin, redis, pools } = read(proxyConfig);
  expect(Object.keys(services)).toEqual(
    expect.arrayContaining([new URL(redis.url).hostname, pools.cache.discover.dns]),
  );
  const [scrape] = read(sourceOf(services.prometheus, '/etc/prometheus/prometheus.yml')).scrape_configs;
  expect(scrape.static_configs[0].targets).toEqual([`ringway:${admin.listen}`]);

  const provisioned = (kind) => read(sourceOf(services.grafana, `/etc/grafana/provisioning/${kind}/ringway.yaml`));
  const { hostname, port } = new URL(provisioned('datasources').datasources[0].url);
  expect(services[hostname].ports[0].split(':')[2]).toBe(port);
  const home = services.grafana.environment.GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH;
  expect(provisioned('dashboards').providers[0].options.path).toBe(dirname(home));
  expect(read(sourceOf(services.grafana, home)).panels.length).toBeGreaterThan(0);
});

it('has a sample upstream that answers', async () => {
  const port = await freePort();
  const script = join(ROOT, sourceOf(services.cache, services.cache.command[1]));
  startProcess(process.execPath, [script], { env: { HOST: '127.0.0.1', PORT: port } });
  await until(() => accepts(port));
  expect(await request(port, { path: '/healthz' })).toMatchObject({
    status: 200,
    body: expect.stringMatching(/^served/),
  });
});

describeWith(['promtool'], 'its Prometheus', () => {
  it('has a valid config that finds the alerts', async () => {
    const folder = tempFolder();
    for (const [from, to] of mountsOf(services.prometheus)) copyFileSync(join(ROOT, from), join(folder, basename(to)));
    expect(await run(folder, 'promtool', 'check', 'config', 'prometheus.yml')).toMatch(/[1-9]\d* rules found/);
  });
});

describeWith(['docker-compose'], 'Compose', () => {
  it('accepts the file', async () => {
    const listed = await run(ROOT, 'docker-compose', '-f', 'compose.yaml', 'config', '--services');
    expect(listed.split('\n').sort()).toEqual(['cache', 'grafana', 'prometheus', 'redis', 'ringway']);
  });
});
