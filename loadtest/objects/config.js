import { spawnSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { TOKEN } from '../seeds/proxy.js';
import { HOST } from '../seeds/system.js';

/** One instance's config. `members` gives each id's `port`, `weight` and `drain`. */
export function configOf({ setup, redis, folder }, ports, members) {
  const { stores, quorums, replicas, workers, key, handoff, rate, rebalancer } = setup;
  const list = stores === 'nginx' ? 'autoindex' : { lines: '/_keys' };
  const pool = {
    key,
    upstreams: Object.entries(members).map(([id, { port, ...rest }]) => ({ id, address: `${HOST}:${port}`, ...rest })),
    vnodes: 64,
    health: { path: '/healthz', interval: '250ms', timeout: '1s', rise: 1, fall: 2 },
    timeouts: { response: '2s' },
    ...(replicas && { replicas: { ...quorums, ...(stores === 'versioned' && { version: 'X-Version' }) } }),
    ...(handoff && { handoff: { window: handoff } }),
    ...(rebalancer && { rebalancer: { list, rate, sweep: '2s' } }),
  };
  return {
    listen: `${HOST}:${ports.listen}`,
    admin: { listen: `${HOST}:${ports.admin}`, token: TOKEN },
    workers,
    shutdown: { grace: '3s' },
    ...(redis ? { redis: { ...redis.config, timeout: '1s' } } : rebalancer && { state: { file: `${folder}/state` } }),
    pools: { objects: pool },
  };
}

/** A build that has no rebalancer gets the best that it has: a long handoff. */
export function setupFor(dist, folder, setup) {
  const file = `${folder}/probe.json`;
  const pool = { key: 'path', upstreams: [`${HOST}:1`], rebalancer: { list: 'autoindex' } };
  writeFileSync(file, JSON.stringify({ listen: `${HOST}:1`, pools: { objects: pool } }));
  const { stdout, stderr } = spawnSync(process.execPath, [`${dist}/cli.js`, 'check', '-c', file], { encoding: 'utf8' });
  if (!`${stdout}${stderr}`.includes('rebalancer: unknown key')) return { ...setup, rebalancer: true };
  return { ...setup, rebalancer: false, key: 'path', handoff: '1h' };
}
