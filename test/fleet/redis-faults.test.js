// Redis answers, but not as it should.
import { hash } from 'node:crypto';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { pipeline } from 'node:stream';
import { expect, it, onTestFinished } from 'vitest';
import { movedKey, pinKey } from '../../src/state/redis/format.js';
import { slotOf } from '../../src/state/redis/slots.js';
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
    const front = createServer((socket) => {
      const back = connect(master.port, '127.0.0.1');
      pipeline(socket, back, socket, () => {});
    });
    await once(front.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => void front.close());
    await pinned({ url: `redis://127.0.0.1:${front.address().port}` });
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
});
