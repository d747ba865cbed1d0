// Each fault lasts until Redis is well again, and says what it did:
// `away`: it gave no answers. `refusedWrites`: it took no writes. `lostSince`: it lost what was written from then on.
// `only` or `spared`: the keys that were touched, or were not, where that is not all of them.
import { copyFileSync, rmSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { freePort, HOST, now } from '../seeds/system.js';

const FILLERS = 200;
const FILLER = 'x'.repeat(10_000);
const EVICTION_ROUNDS = 5;
const POLICIES = ['volatile-lru', 'allkeys-lru', 'volatile-random'];
/** How far a standby may be behind. */
const LAG_MS = 500;
const EVERYTHING = -Infinity;

const each = ({ masters }, act) => Promise.all(masters.map(act));
const setAll = (redis, ...settings) => each(redis, (node) => node.call('CONFIG', 'SET', ...settings));
const lastPart = (key) => key.split(':').at(-1);

async function restart(redis, nodes, ms, snapshot) {
  await Promise.all(nodes.map((node) => node.kill()));
  for (const { folder } of nodes) {
    if (snapshot) copyFileSync(`${folder}/${snapshot}`, `${folder}/dump.rdb`);
    else rmSync(`${folder}/dump.rdb`, { force: true });
  }
  await sleep(ms);
  await Promise.all(nodes.map((node) => node.start()));
  await redis.ready();
}

/** Pushes keys out with others, and gives the names of those that went. */
async function evict(node, policy, ms) {
  const [client, listener, evicted] = [node.connect(), node.connect(), []];
  await client.config('SET', 'notify-keyspace-events', 'Ee', 'maxmemory-policy', policy);
  await listener.on('message', (_, key) => evicted.push(key)).subscribe('__keyevent@0__:evicted');
  // A node of a Cluster takes only the keys of its own slots.
  let tag = 0;
  while ((await client.exists(`{${tag}}`).catch(() => undefined)) === undefined && tag < 100) tag++;
  const fillers = [];
  const fill = async (count) => {
    for (let left = count; left > 0; left--) {
      fillers.push(`{${tag}}filler${fillers.length}`);
      await client.set(fillers.at(-1), FILLER, 'EX', 3600);
    }
  };
  await fill(FILLERS);
  await client.config('SET', 'maxmemory', /used_memory:(\d+)/.exec(await client.info('memory'))[1]);
  for (let round = 0; round < EVICTION_ROUNDS; round++)
    await Promise.all([fill(FILLERS / 2 / EVICTION_ROUNDS), sleep(ms / EVICTION_ROUNDS)]);
  await client.config('SET', 'maxmemory', 0, 'maxmemory-policy', 'noeviction');
  await client.del(fillers);
  await listener.ping();
  for (const connection of [client, listener]) connection.disconnect();
  return evicted;
}

export async function takeSnapshot(redis) {
  const at = now();
  await each(redis, (node) => node.call('SAVE'));
  for (const { folder } of redis.masters) copyFileSync(`${folder}/dump.rdb`, `${folder}/old.rdb`);
  return at;
}

export const REDIS_FAULTS = {
  async full(redis, { lasts }) {
    await setAll(redis, 'maxmemory', 1);
    await sleep(lasts);
    await setAll(redis, 'maxmemory', 0);
    return { refusedWrites: true };
  },

  async readOnly(redis, { lasts }) {
    // A Sentinel or a Cluster would not leave its master a replica, so there it lacks the replicas that a write needs.
    const [node] = redis.masters;
    if (redis.kind === 'single') await node.call('REPLICAOF', HOST, await freePort());
    else await setAll(redis, 'min-replicas-to-write', 5);
    await sleep(lasts);
    if (redis.kind === 'single') await node.call('REPLICAOF', 'NO', 'ONE');
    else await setAll(redis, 'min-replicas-to-write', 0);
    return { refusedWrites: true };
  },

  async evicting(redis, { lasts, choice }) {
    const evicted = await each(redis, (node) => evict(node, POLICIES[choice % POLICIES.length], lasts));
    return { lostSince: EVERYTHING, only: new Set(evicted.flat().map(lastPart)) };
  },

  async oldSnapshot(redis, { lasts }, snapshotAt) {
    await restart(redis, redis.masters, lasts, 'old.rdb');
    return { away: true, refusedWrites: true, lostSince: snapshotAt };
  },

  async restartedEmpty(redis, { lasts }) {
    await restart(redis, redis.masters, lasts);
    return { away: true, refusedWrites: true, lostSince: EVERYTHING };
  },

  async flushed(redis) {
    await each(redis, (node) => node.call('FLUSHALL'));
    return { lostSince: EVERYTHING };
  },

  async frozen(redis, { lasts }) {
    await each(redis, (node) => node.signal('SIGSTOP'));
    await sleep(lasts);
    await each(redis, (node) => node.signal('SIGCONT'));
    return { away: true, refusedWrites: true };
  },

  async failedOver(redis) {
    const { masters, standby, watcher } = redis;
    const patience = (ms) => watcher.call('SENTINEL', 'SET', 'main', 'down-after-milliseconds', ms);
    await standby.says('master_link_status:up', 'INFO', 'replication');
    const lostSince = now() - LAG_MS;
    await masters[0].kill();
    await patience(500);
    await watcher.says(String(standby.port), 'SENTINEL', 'GET-MASTER-ADDR-BY-NAME', 'main');
    await patience(60_000);
    redis.masters = [standby];
    return { away: true, refusedWrites: true, lostSince };
  },

  async nodeLost(redis, { lasts, choice }) {
    const lost = redis.masters[choice % redis.masters.length];
    const kept = await each(redis, (node) => (node === lost ? [] : node.call('KEYS', '*')));
    await restart(redis, [lost], lasts);
    return { away: true, refusedWrites: true, lostSince: EVERYTHING, spared: new Set(kept.flat().map(lastPart)) };
  },
};
