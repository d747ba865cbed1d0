// Instances whose configs differ for a while.
import { describe, expect, it } from 'vitest';
import { startRedis } from '../support/redis.js';
import { FAST_CHECKS } from '../support/ringway.js';
import { AFFINITIES } from '../support/sessions.js';
import { until } from '../support/system.js';
import { describeWith } from '../support/tools.js';
import { startUpstream, startUpstreams } from '../support/upstreams.js';
import {
  distinctHomes,
  homesOf,
  instanceConfig,
  sessionsOn,
  startLightFleet,
  startLightInstance,
  users,
} from './fleet.js';

const CHECKED = { health: { ...FAST_CHECKS, path: '/healthz' } };
const moved = async (...fleet) =>
  (await Promise.all(fleet.map((one) => one.metric('sessions_moved_total')))).reduce((a, b) => a + b);

describeWith(['redis-server'], 'a fleet out of step', () => {
  describe.each(Object.entries(AFFINITIES))('with a %s', (_kind, affinity) => {
    async function begin(pool, { timeout = '5s', ...top } = {}) {
      const [redis, [a, b, c]] = [await startRedis(), await startUpstreams(3)];
      const listing = (...list) => instanceConfig({ ...redis.config, timeout }, list, { affinity, ...pool }, top);
      const [ahead, behind] = await startLightFleet(listing(a, b), listing(a, b));
      return { redis, a, b, c, listing, ahead, behind };
    }

    it.each([1, 2])('reaches a newcomer that only another instance has, with workers: %i', async (workers) => {
      const { a, b, c, listing, ahead, behind } = await begin({ algorithm: 'maglev' }, { workers });
      const { fingerprint } = (await behind.status()).pools[0];
      await ahead.reload(listing(a, b, c));
      const held = await sessionsOn('c', ahead, 20);
      expect(await distinctHomes(behind, held)).toEqual(['c']);
      expect(await distinctHomes(behind, users(40))).toEqual(['a', 'b']);
      expect((await behind.status()).pools[0]).toMatchObject({
        fingerprint,
        guests: [{ id: 'c', address: c.address, sessions: held.length }],
      });
      expect((await behind.command('status')).stdout).toMatch(/^ +c .* up +a guest/m);
      await behind.reload(listing(a, b, c));
      expect([await distinctHomes(behind, held), await moved(ahead, behind)]).toEqual([['c'], 0]);
    });

    it('keeps sessions on an upstream until it is removed everywhere', async () => {
      const { a, listing, ahead, behind } = await begin();
      const held = await sessionsOn('b', ahead);
      await ahead.reload(listing(a));
      expect(await distinctHomes(ahead, held)).toEqual(['b']);
      expect(ahead.logs('rebalance')).toMatchObject([{ left: ['b'], remappedKeys: 0 }]);
      await behind.reload(listing(a));
      expect([await distinctHomes(behind, held), await moved(ahead, behind)]).toEqual([['a'], held.length]);
    });

    it.each([
      ['is marked down', CHECKED, (c) => Object.assign(c, { healthy: false })],
      ['refuses', {}, (c) => c.stop()],
    ])("moves sessions off another instance's upstream that %s", async (_how, pool, harm) => {
      const { a, b, c, listing, ahead, behind } = await begin(pool);
      await ahead.reload(listing(a, b, c));
      const held = await sessionsOn('c', ahead);
      await harm(c);
      await expect.poll(() => distinctHomes(behind, held)).toEqual(['a', 'b']);
      expect(await moved(behind)).toBe(held.length);
    });

    it('still reaches it while the only instance that has it restarts, but not for ever', async () => {
      const { a, b, c, listing, ahead, behind } = await begin();
      await ahead.reload(listing(a, b, c));
      const held = await sessionsOn('c', ahead);
      await ahead.close();
      await until(async () => (await behind.status()).replicas.length === 1);
      expect(await distinctHomes(behind, held)).toEqual(['c']);
      await expect.poll(() => distinctHomes(behind, held)).not.toContain('c');
    });

    it('keeps what it has learnt through an outage and a loss of data', async () => {
      const { redis, a, b, c, listing, ahead, behind } = await begin();
      await ahead.reload(listing(a, b, c));
      const held = await sessionsOn('c', ahead);
      await homesOf(behind, held);
      const seen = new Set();
      const reach = (state) =>
        until(async () => {
          for (const home of await homesOf(behind, held)) seen.add(home);
          const { redis, replicas } = await behind.status();
          return redis === state && replicas.length === (state === 'up' ? 2 : 1);
        });
      await redis.kill();
      await reach('down');
      await redis.start();
      await reach('up');
      expect([...seen]).toEqual(['c']);
    });

    it('takes an id at a new address for another server', async () => {
      const { a, b, listing, ahead, behind } = await begin(CHECKED);
      const third = await startLightInstance(listing(a, b));
      await b.stop();
      for (const old of [behind, third]) await until(async () => (await old.upstream('b')).state === 'down');
      await ahead.reload(listing(a, await startUpstream('b')));
      await expect.poll(async () => (await ahead.upstream('b')).state).toBe('up');
      expect(await distinctHomes(behind, await sessionsOn('b', ahead))).toEqual(['b']);
      expect((await behind.upstream('b')).state).toBe('down');
    });

    it.each([
      ['is there', () => {}],
      [
        'is away',
        (redis, behind) => redis.kill().then(() => until(async () => (await behind.status()).redis === 'down')),
      ],
    ])('finds which of the addresses that others give an id still answers, while Redis %s', async (_state, harm) => {
      const [redis, [a, ...twins]] = [
        await startRedis(),
        await Promise.all(['a', 'b', 'b'].map((id) => startUpstream(id))),
      ];
      const listing = (...list) => instanceConfig(redis.config, list, { affinity });
      const [behind, ahead] = await startLightFleet(listing(a), ...twins.map((twin) => listing(a, twin)));
      const held = await sessionsOn('b', ahead);
      await homesOf(behind, held);
      await harm(redis, behind);
      const [guest] = (await behind.status()).pools[0].guests;
      await twins.find(({ address }) => address === guest.address).stop();
      expect([await distinctHomes(behind, held), await moved(behind)]).toEqual([['b'], 0]);
    });

    it('tries the new address when the old one refuses', async () => {
      const { a, b, listing, ahead, behind } = await begin();
      await b.stop();
      await ahead.reload(listing(a, await startUpstream('b')));
      expect(await distinctHomes(behind, await sessionsOn('b', ahead))).toEqual(['b']);
    });
  });

  describe('while Redis is away', () => {
    async function begin() {
      const [redis, [a, b]] = [await startRedis(), await startUpstreams(2)];
      const listing = (...list) => instanceConfig(redis.config, list, { affinity: AFFINITIES.cookie });
      const [ahead, behind] = await startLightFleet(listing(a), listing(a));
      await redis.kill();
      await until(async () => (await behind.status()).redis === 'down');
      await ahead.reload(listing(a, b));
      const held = (await sessionsOn('b', ahead)).slice(0, 10);
      const waiting = homesOf(behind, held.slice(1));
      await until(async () => (await behind.status()).pools[0].activeKeys === held.length - 1);
      return { redis, behind, held, waiting, catchUp: () => behind.reload(listing(a, b)) };
    }

    it.each([
      ['Redis', ({ redis }) => redis.start()],
      ['the config', ({ catchUp }) => catchUp()],
    ])('a request for an unknown holder waits for %s', async (_what, heal) => {
      const scene = await begin();
      await heal(scene);
      expect(new Set(await scene.waiting)).toEqual(new Set('b'));
    });

    it('but not for ever', async () => {
      const { behind, held, waiting } = await begin();
      expect(new Set(await waiting)).toEqual(new Set('a'));
      expect([await homesOf(behind, held.slice(0, 1)), await moved(behind)]).toEqual([['a'], held.length]);
    });
  });

  it.each([1, 2])(
    'follows a move that it has not heard of, and does not count it, with workers: %i',
    async (workers) => {
      const [redis, [a, b, c]] = [await startRedis(), await startUpstreams(3)];
      const drained = ({ entry }) => ({ ...entry, drain: true });
      const listing = (...list) => instanceConfig(redis.config, list, { affinity: AFFINITIES.pin }, { workers });
      const [one, two] = await startLightFleet(listing(a, b, drained(c)), listing(a, drained(b), c));
      const held = await sessionsOn('a', one, 20);
      await homesOf(two, held);
      await a.stop();
      expect([await distinctHomes(one, held), await distinctHomes(two, held)]).toEqual([['b'], ['b']]);
      expect(await moved(one, two)).toBe(held.length);
    },
  );
});
