// Redis as one server, as a master and its standby under a Sentinel, or as a Cluster of three.
import { mkdirSync, writeFileSync } from 'node:fs';
import { Redis } from 'ioredis';
import { findTool } from '../../scripts/tools.js';
import { freePort, HOST, startProgram, stopProgram, until } from './system.js';

const SLOTS = [
  [0, 5460],
  [5461, 10_922],
  [10_923, 16_383],
];

class Node {
  #child;
  #flags;

  static async start(folder, settings, flags = []) {
    const node = new Node();
    node.port = await freePort();
    node.address = `${HOST}:${node.port}`;
    node.folder = `${folder}/redis-${node.port}`;
    node.#flags = flags;
    mkdirSync(node.folder);
    const lines = [`bind ${HOST}`, `port ${node.port}`, `dir "${node.folder}"`, ...settings, ''];
    writeFileSync(`${node.folder}/redis.conf`, lines.join('\n'));
    await node.start();
    return node;
  }

  async start() {
    const args = [`${this.folder}/redis.conf`, ...this.#flags];
    this.#child = startProgram(findTool('redis-server'), args, `${this.folder}/log`);
    await until('Redis to start', () => this.call('PING'), 20);
  }

  kill() {
    return stopProgram(this.#child);
  }

  /** Ends it so that its next start has all its data. */
  async saveAndStop() {
    await this.call('CONFIG', 'SET', 'save', '3600 1');
    await stopProgram(this.#child, 'SIGTERM');
  }

  signal(name) {
    this.#child.kill(name);
  }

  connect() {
    const options = { host: HOST, port: this.port, protocol: 2, enableReadyCheck: false, retryStrategy: null };
    return new Redis(options).on('error', () => {});
  }

  call(...command) {
    const client = this.connect();
    return client.call(...command).finally(() => client.disconnect());
  }

  says(text, ...command) {
    return until(`Redis to say ${text}`, async () => String(await this.call(...command)).includes(text));
  }
}

const DATA = ['save ""', 'repl-diskless-sync-delay 0', `replica-announce-ip ${HOST}`];

/** Gives `masters`, the `config` that reaches them, and `ready`, which waits until they serve. */
export function startRedis(kind, folder) {
  return { single, sentinel, cluster }[kind](folder);
}

async function single(folder) {
  const node = await Node.start(folder, DATA);
  return { kind: 'single', masters: [node], config: { url: `redis://${node.address}` }, ready() {} };
}

async function sentinel(folder) {
  const master = await Node.start(folder, DATA);
  const standby = await Node.start(folder, DATA);
  await standby.call('REPLICAOF', HOST, master.port);
  await standby.says('master_link_status:up', 'INFO', 'replication');
  const settings = [
    `sentinel announce-ip ${HOST}`,
    `sentinel monitor main ${HOST} ${master.port} 1`,
    // It fails over only when that is the fault.
    'sentinel down-after-milliseconds main 60000',
    'sentinel failover-timeout main 2000',
  ];
  const watcher = await Node.start(folder, settings, ['--sentinel']);
  await watcher.says(standby.address, 'SENTINEL', 'REPLICAS', 'main');
  const config = { sentinel: { name: 'main', nodes: [watcher.address] } };
  return { kind: 'sentinel', masters: [master], standby, watcher, config, ready() {} };
}

async function cluster(folder) {
  const masters = [];
  for (const [first, last] of SLOTS) {
    const bus = await freePort();
    const node = await Node.start(folder, [
      ...DATA,
      'cluster-enabled yes',
      `cluster-port ${bus}`,
      `cluster-announce-ip ${HOST}`,
      'cluster-require-full-coverage no',
    ]);
    await node.call('CLUSTER', 'ADDSLOTSRANGE', first, last);
    await node.call('CLUSTER', 'SET-CONFIG-EPOCH', masters.length + 1);
    for (const other of masters) await other.call('CLUSTER', 'MEET', HOST, node.port, bus);
    masters.push(node);
  }
  const ready = async () => {
    for (const node of masters)
      for (const text of ['cluster_slots_ok:16384', 'cluster_state:ok']) await node.says(text, 'CLUSTER', 'INFO');
  };
  await ready();
  return { kind: 'cluster', masters, config: { cluster: masters.map(({ address }) => address) }, ready };
}
