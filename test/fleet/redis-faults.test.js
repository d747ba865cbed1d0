// Redis answers, but not as it should.
import { hash } from 'node:crypto';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { pipeline } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, it, onTestFinished, vi } from 'vitest';
import { redisSchema } from '../../src/config/redis-schema.js';
import { openState } from '../../src/state/open.js';
import { movedKey, pinKey } from '../../src/state/redis/format.js';
import { slotOf } from '../../src/state/redis/slots.js';
import { digest, open, PINS } from '../state/states.js';
import { keys } from '../support/client.js';
import { startCluster, startRedis } from '../support/redis.js';
import { freePort, until } from '../support/system.js';
import { describeWith } from '../support/tools.js';
import { startUpstreams } from '../support/upstreams.js';
import { answerEmpty, instanceConfig, PINNED, route, startLightFleet, startLightInstance } from './fleet.js';

const DRAINS = 'ringway:v1:{ringway}:drains';
const USERS = keys(150);
const deleteMatching = (redis, pattern) =>
  redis.call('EVAL', "for _, key in ipairs(redis.call('KEYS', ARGV[1])) do redis.call('DEL', key) end", 0, pattern);

/** An instance with sessions that only their pins keep off a new upstream. */
async function pinned(redis) {
  const upstreams = await startUpstreams(3, answerEmpty);
  const [small, large] = [2, 3].map((count) => instanceConfig(redis, upstreams.slice(0, count), PINNED));
  const [first] = await startLightFleet(small);
  const owners = await route(first, USERS);
  await first.reload(large);
  return { first, owners, large, upstreams };
}

/** Gives the port of a server that stands before Redis. */
async function forward(onConnection) {
  const front = createServer(onConnection);
  await once(front.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void front.close());
  return front.address().port;
}

const REFUSALS = {
  full: [/OOM/, () => ['CONFIG', 'SET', 'maxmemory', 1], ['CONFIG', 'SET', 'maxmemory', 0]],
  'read-only': [/READONLY/, (port) => ['REPLICAOF', '127.0.0.1', port], ['REPLICAOF', 'NO', 'ONE']],
  'short of standbys': [
    /NOREPLICAS/,
    () => ['CONFIG', 'SET', 'min-replicas-to-write', 1],
    ['CONFIG', 'SET', 'min-replicas-to-write', 0],
  ],
};

describeWith(['redis-server'], 'Redis', () => {
  it.each(Object.keys(REFUSALS))('that is %s is still read, and later gets what it refused', async (name) => {
    const [cause, harm, heal] = REFUSALS[name];
    const redis = await startRedis();
    const { first, owners, large } = await pinned(redis.config);
    const [second] = [await startLightInstance(large), await first.order('drain', 'b')];
    await redis.call(...harm(await freePort()));
    await expect.poll(() => second.metric('redis_up')).toBe(0);
    await route(second, keys(50, 'new'));
    const late = await startLightInstance(large);
    expect([await route(second, USERS), await route(late, USERS)]).toEqual([owners, owners]);
    expect((await late.upstream('b')).state).toBe('draining');
    expect(second.logs().filter(({ level, msg }) => level === 'warn' && msg !== 'config warning')).toMatchObject([
      { cause: expect.stringMatching(cause) },
    ]);
    await redis.call(...heal);
    await expect.poll(async () => [await redis.pinCount(), await second.metric('redis_up')]).toEqual([200, 1]);
  });

  it('that resets its connections costs no session', async () => {
    const redis = await startRedis();
    const { owners, large } = await pinned(redis.config);
    const late = await startLightInstance(large);
    await redis.call('CLIENT', 'KILL', 'TYPE', 'normal');
    expect(await route(late, USERS)).toEqual(owners);
  });

  it('that is demoted behind one address is left for the new master', async () => {
    const [old, next] = [await startRedis(), await startRedis()];
    let master = old;
    const port = await forward((socket) => pipeline(socket, connect(master.port, '127.0.0.1'), socket, () => {}));
    await pinned({ url: `redis://127.0.0.1:${port}` });
    master = next;
    await old.call('REPLICAOF', '127.0.0.1', await freePort());
    await expect.poll(next.pinCount).toBe(USERS.length);
  });

  it('gives each key the Cluster slot that the proxy expects', async () => {
    const bus = await freePort();
    const node = await startRedis({ settings: () => ['cluster-enabled yes', `cluster-port ${bus}`] });
    const pin = pinKey('ringway', 'app', hash('sha256', 'k', 'latin1').slice(0, 16));
    for (const key of [pin, movedKey('ringway', pin), DRAINS, 'a{}{b}', 'a{{b}}', 'a{b'])
      expect(slotOf(key), key).toBe(await node.call('CLUSTER', 'KEYSLOT', key));
  });

  it('that is full still carries drains and moves', async () => {
    const redis = await startRedis();
    const { first, owners, large, upstreams } = await pinned(redis.config);
    await redis.call('CONFIG', 'SET', 'maxmemory', 1);
    await upstreams[0].stop();
    const after = await route(first, USERS);
    expect(after).not.toEqual(owners);
    await upstreams[0].start();
    expect(await first.order('drain', 'b')).toMatchObject({ shared: true });
    expect(await route(await startLightInstance(large), USERS)).toEqual(after);
  });

  it.each([
    ['the instance that moved them', 0],
    ['an instance that only heard of it', 1],
  ])('that goes back to a snapshot gets the newer pins from %s', async (_who, witness) => {
    const redis = await startRedis();
    const { first, owners, large, upstreams } = await pinned(redis.config);
    const fleet = [first, await startLightInstance(large)];
    await redis.call('SAVE');
    await upstreams[0].stop();
    const after = await route(first, USERS);
    await upstreams[0].start();
    // Each order waits for a heartbeat.
    for (const instance of fleet) await instance.order('undrain', 'a');
    await fleet[1 - witness].close();
    await redis.kill();
    await redis.start();
    const onA =
      "local n = 0 for _, key in ipairs(redis.call('KEYS', 'ringway:v1:pin:*')) do if redis.call('GET', key) == 'a' then n = n + 1 end end return n";
    expect(owners).toContain('a');
    await expect.poll(() => redis.call('EVAL', onA, 0)).toBe(0);
    expect([await route(fleet[witness], USERS), await route(await startLightInstance(large), USERS)]).toEqual([
      after,
      after,
    ]);
  });

  it('that evicts a drain gets it back, and the drain holds meanwhile', async () => {
    const redis = await startRedis();
    const { first } = await pinned(redis.config);
    await first.order('drain', 'a');
    await redis.call('DEL', DRAINS);
    await expect.poll(() => redis.call('HKEYS', DRAINS)).toEqual(['app a']);
    expect(first.logs('upstream undrained')).toEqual([]);
  });

  it('that evicts pins gets them back, though they are not in use', async () => {
    const redis = await startRedis();
    await pinned(redis.config);
    await deleteMatching(redis, '*:pin:app:[a-m]*');
    expect(await redis.pinCount()).toBeLessThan(USERS.length);
    await expect.poll(redis.pinCount).toBe(USERS.length);
  });

  it('that evicts the report of an instance gets it back', async () => {
    const redis = await startRedis();
    const { large } = await pinned(redis.config);
    await until(() => redis.call('HLEN', 'ringway:v1:{ringway}:reports'));
    await deleteMatching(redis, '*:changed');
    const late = await startLightInstance(large);
    await expect.poll(async () => (await late.status()).replicas.length).toBe(2);
  });

  it.each(['the heartbeat', 'pins alone'])('Cluster is still read after the loss of the node with %s', async (what) => {
    const { nodes, config } = await startCluster();
    for (const node of nodes) await node.call('CONFIG', 'SET', 'cluster-require-full-coverage', 'no');
    const { owners, large } = await pinned(config);
    const second = await startLightInstance(large);
    await until(() => second.metric('redis_up'));
    const slot = await nodes[0].call('CLUSTER', 'KEYSLOT', 'ringway');
    const lost = nodes[(Math.floor(slot / 5461.5) + (what === 'the heartbeat' ? 0 : 1)) % 3];
    const gone = new Set((await lost.call('KEYS', '*:pin:*')).map((key) => key.split(':').at(-1)));
    const survives = (user) => !gone.has(hash('sha256', user, 'buffer').toString('base64url', 0, 16));
    await lost.kill();
    await route(second, keys(60, 'new'));
    await until(async () => (await second.metric('redis_up')) === 0);
    expect(await route(second, USERS.filter(survives))).toEqual(owners.filter((_, index) => survives(USERS[index])));

    await lost.start();
    const count = async () => (await Promise.all(nodes.map((node) => node.pinCount()))).reduce((a, b) => a + b);
    await expect.poll(count, { timeout: 30_000 }).toBe(USERS.length + 60);
    expect(await route(await startLightInstance(large), USERS)).toEqual(owners);
  });

  it('Cluster is read while slots move, even if they stay half moved', async () => {
    const { nodes, config } = await startCluster();
    const { owners, large } = await pinned(config);
    const late = await startLightInstance(large);
    await until(() => late.metric('redis_up'));
    const ids = await Promise.all(nodes.map((node) => node.call('CLUSTER', 'MYID')));
    // Half of the keys have gone to the next node. Of their slots, every other one has followed.
    const stored = await Promise.all(nodes.map((node) => node.call('KEYS', '*')));
    const slots = new Map(stored.flatMap((names, at) => names.map((name) => [slotOf(name), [at, name]])));
    for (const [slot, [at, name]] of slots) {
      const [from, to] = [at, (at + 1) % 3];
      await nodes[to].call('CLUSTER', 'SETSLOT', slot, 'IMPORTING', ids[from]);
      await nodes[from].call('CLUSTER', 'SETSLOT', slot, 'MIGRATING', ids[to]);
      if (slot % 2 === 1 || !name.includes(':pin:')) continue;
      const all = stored[at].filter((one) => slotOf(one) === slot);
      await nodes[from].call('MIGRATE', '127.0.0.1', nodes[to].port, '', 0, 5000, 'KEYS', ...all);
      if (slot % 4 === 0)
        for (const one of [to, from]) await nodes[one].call('CLUSTER', 'SETSLOT', slot, 'NODE', ids[to]);
    }
    await expect.poll(() => late.metric('redis_up')).toBe(0);
    expect(await route(late, USERS)).toEqual(owners);
  });

  it('gets what was guessed in an outage that began and ended between two heartbeats', async () => {
    const redis = await startRedis();
    const logged = [];
    const keep = (...args) => logged.push(args.at(-1));
    vi.useFakeTimers({ toFake: ['setInterval'] });
    onTestFinished(() => vi.useRealTimers());
    const state = await openState(redisSchema.parse({ ...redis.config, timeout: '5s' }), { info: keep, warn: keep });
    onTestFinished(() => state.close());
    const beat = () => vi.advanceTimersByTime(400);
    await until(() => beat() && state.up);
    await redis.call('ACL', 'SETUSER', 'default', '-eval', '-evalsha');
    for (const user of keys(4)) await state.pins('app', PINS).claim(digest(user), 'a');
    await redis.call('ACL', 'SETUSER', 'default', '+@all');
    await until(() => beat() && state.up);
    await expect.poll(() => logged.at(-1)).toBe('redis is up');
    await expect.poll(redis.pinCount).toBe(4);
  });

  it('keeps idle pins for longer once the ttl is raised', async () => {
    const redis = await startRedis();
    const state = await open(redis.config);
    await state.pins('app', PINS).claim(digest('key'), 'a');
    state.pins('app', { ...PINS, ttl: 10 * PINS.ttl });
    await expect.poll(() => redis.call('PTTL', pinKey('ringway', 'app', digest('key')))).toBeGreaterThan(10 * PINS.ttl);
  });

  it('that is slow is still waited for, by a heartbeat that queues behind another', async () => {
    const redis = await startRedis();
    const port = await forward((socket) => {
      const back = connect(redis.port, '127.0.0.1');
      pipeline(back, socket, () => {});
      socket.on('data', (bytes) => setTimeout(() => back.write(bytes), delay));
    });
    let delay = 0;
    const state = await open({ url: `redis://127.0.0.1:${port}`, timeout: '2s' });
    delay = 1200;
    const first = state.sync();
    await sleep(60);
    expect(await Promise.all([first, state.sync()])).toEqual([true, true]);
    delay = 0;
  });
});
