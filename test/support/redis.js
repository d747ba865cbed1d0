// Redis servers on loopback. `defer` is given each clean-up, and defaults to the end of the test.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Redis } from 'ioredis';
import { onTestFinished } from 'vitest';
import { accepts, freePort, until } from './system.js';
import { findTool } from './tools.js';

/** `settings(port)` gives more lines of redis.conf. `call` sends one command, on a connection of its own. */
export async function startRedis({ settings = () => [], flags = [], defer = onTestFinished } = {}) {
  const [port, folder] = [await freePort(), mkdtempSync(join(tmpdir(), 'ringway-redis-'))];
  const file = join(folder, 'redis.conf');
  const common = flags.includes('--sentinel') ? [] : ['save ""', 'repl-diskless-sync-delay 0'];
  writeFileSync(file, ['bind 127.0.0.1', `port ${port}`, `dir ${folder}`, ...common, ...settings(port), ''].join('\n'));
  let child;
  let exited;
  const redis = {
    port,
    address: `127.0.0.1:${port}`,
    config: { url: `redis://127.0.0.1:${port}` },
    async start() {
      let output = '';
      child = spawn(findTool('redis-server'), [file, ...flags]);
      for (const stream of [child.stdout, child.stderr]) stream.on('data', (text) => (output += text));
      exited = once(child, 'close');
      await until(() => {
        if (child.exitCode !== null) throw new Error(`redis-server exited: ${output}`);
        return accepts(port);
      });
    },
    async kill() {
      child.kill('SIGKILL');
      await exited;
    },
    freeze: () => child.kill('SIGSTOP'),
    thaw: () => child.kill('SIGCONT'),
    async call(...command) {
      const client = new Redis({ host: '127.0.0.1', port, protocol: 2, enableReadyCheck: false, retryStrategy: null });
      return client.call(...command).finally(() => client.disconnect());
    },
    /** How often a command has run, counting calls from scripts. */
    async calls(command) {
      return Number(
        new RegExp(`cmdstat_${command}:calls=(\\d+)`).exec(await redis.call('INFO', 'commandstats'))?.[1] ?? 0,
      );
    },
    pinCount: () => redis.call('EVAL', "return #redis.call('KEYS', '*:pin:*')", 0),
  };
  defer(async () => {
    await redis.kill();
    rmSync(folder, { recursive: true, force: true });
  });
  await redis.start();
  return redis;
}

/** Three masters. */
export async function startCluster({ defer } = {}) {
  const nodes = [];
  for (const [first, last] of [
    [0, 5460],
    [5461, 10_922],
    [10_923, 16_383],
  ]) {
    // The default bus port, 10,000 above the other, may be another test's.
    const bus = await freePort();
    const node = await startRedis({ settings: () => ['cluster-enabled yes', `cluster-port ${bus}`], defer });
    await node.call('CLUSTER', 'ADDSLOTSRANGE', first, last);
    await node.call('CLUSTER', 'SET-CONFIG-EPOCH', nodes.length + 1);
    for (const other of nodes) await other.call('CLUSTER', 'MEET', '127.0.0.1', node.port, bus);
    nodes.push(node);
  }
  for (const node of nodes) await until(async () => (await node.call('CLUSTER', 'INFO')).includes('cluster_state:ok'));
  return { nodes, config: { cluster: nodes.map(({ address }) => address) } };
}

/** A master, its standby, and one Sentinel that has a password of its own. */
export async function startSentinel(password) {
  const master = await startRedis();
  const standby = await startRedis({ settings: () => [`replicaof 127.0.0.1 ${master.port}`] });
  await until(async () => (await standby.call('INFO', 'replication')).includes('master_link_status:up'));
  const settings = () => [
    `requirepass ${password}`,
    `sentinel monitor main 127.0.0.1 ${master.port} 1`,
    'sentinel down-after-milliseconds main 1000',
    'sentinel failover-timeout main 2000',
  ];
  const sentinel = await startRedis({ settings, flags: ['--sentinel'] });
  await until(async () => (await standby.call('CLIENT', 'LIST')).includes('name=sentinel-'));
  return { master, standby, config: { sentinel: { name: 'main', nodes: [sentinel.address], password } } };
}
