// Requests that have neither a key nor our cookie yet.
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { randomFrom } from '../../loadtest/random.js';
import { FirstVisits } from '../../src/routing/affinity/first-visits.js';
import { each, keys, request } from '../support/client.js';
import { serve } from '../support/in-process.js';
import { configFor } from '../support/ringway.js';
import { AFFINITIES } from '../support/sessions.js';
import { startUpstreams } from '../support/upstreams.js';

const affinity = AFFINITIES.cookie;
const IDS = ['a', 'b', 'c', 'd'];
const sharesOf = (homes) => IDS.map((id) => homes.filter((home) => home === id).length / homes.length);

/** Time then moves only by the returned function. */
function stopClocks() {
  vi.useFakeTimers({ toFake: ['Date', 'performance'], now: 0 });
  onTestFinished(() => void vi.useRealTimers());
  return (ms) => vi.advanceTimersByTime(ms);
}

function expectEven(homes, within) {
  expect(sharesOf(homes).filter((share) => Math.abs(share - 0.25) > within)).toEqual([]);
}

it('spreads waves of clients that look alike', async () => {
  const proxy = await serve(configFor(await startUpstreams(4), { affinity }));
  const [now, date] = [performance.now.bind(performance), Date.now()];
  let skipped = 0;
  vi.spyOn(performance, 'now').mockImplementation(() => now() + skipped);
  vi.spyOn(Date, 'now').mockImplementation(() => date - (date % 2000) + skipped);
  onTestFinished(() => void vi.restoreAllMocks());
  const homes = [];
  for (; homes.length < 300; skipped += 2100)
    homes.push(...(await each(keys(15), async () => (await request(proxy.port)).body)));
  expectEven(homes, 0.15);
});

it.each([
  ['one process', 1, {}, undefined],
  ['two workers', 2, {}, undefined],
  ['a load factor', 1, { loadFactor: 1 }, undefined],
  ['a load factor and a key', 2, { loadFactor: 1 }, 'one key'],
])("lets a browser's first requests meet, with %s", async (_name, workers, settings, key) => {
  // Each answer waits for its browser's six requests, so they overlap however busy the machine is.
  const waiting = [];
  const upstreams = await startUpstreams(4, (_request, response, { id }) => {
    if (waiting.push(() => response.end(id)) === 6) for (const answer of waiting.splice(0)) answer();
  });
  const proxy = await serve(configFor(upstreams, { affinity, ...settings }, { workers }));
  const visit = async () =>
    [...new Set(await Promise.all(keys(6).map(async () => (await request(proxy.port, { key })).body)))].join();
  const homes = await each(keys(100), visit, 1);
  expect(homes.filter((home) => !IDS.includes(home))).toEqual([]);
  if (key === undefined) expect(new Set(homes).size).toBe(4);
});

describe('in seeded crowds', () => {
  const pool = (weights = [1, 1, 1, 1], usable = [1, 1, 1, 1]) => ({
    layout: { usable, placement: { members: IDS.map((id, at) => ({ id, weight: weights[at] })) } },
    sessions: { holders: new Map(IDS.map((id, at) => [id, at])) },
  });

  /** Browsers arrive about `gap` ms apart, and send up to six requests before the first answer. Gives each one's homes. */
  function crowd(seed, gap, tables) {
    const [random, pass] = [randomFrom(`visits ${seed}`), stopClocks()];
    const [events, browsers] = [[], []];
    for (let at = 0; browsers.length < 1500; at += random.between(gap / 2, gap * 1.5)) {
      const homes = new Set();
      browsers.push(homes);
      for (let left = random.pick([1, 2, 6, 6]); left > 0; left--) {
        const table = random.pick(tables);
        events.push([at + random.below(10), () => homes.add(table.claim(7, 'a', true))]);
        events.push([at + 10 + random.below(30), () => table.answered(7)]);
      }
    }
    for (const [at, act] of events.sort((a, b) => a[0] - b[0])) {
      pass(at - Date.now());
      act();
    }
    return {
      split: browsers.filter(({ size }) => size > 1).length / browsers.length,
      homes: browsers.map(([home]) => home),
    };
  }

  it.each([4, 20, 100, 500, 3000, 16_000, 600_000])(
    'browsers %i ms apart are spread, and split only if they overlap',
    (gap) => {
      const { split, homes } = crowd(gap, gap, [new FirstVisits(pool)]);
      expect(split).toBeLessThanOrEqual(gap < 100 ? 0.1 : 0);
      // The densest crowd makes only a few dozen groups.
      expectEven(homes, gap < 10 ? 0.1 : 0.05);
    },
  );

  it('instances that share nothing mostly agree on browsers that come one at a time', () => {
    const { split, homes } = crowd(1, 10_000, [new FirstVisits(pool), new FirstVisits(pool)]);
    expect(split).toBeLessThan(0.02);
    expectEven(homes, 0.05);
  });

  it('a group waits for its slow first answer, but leaves an upstream that takes no new keys', () => {
    const [pass, usable] = [stopClocks(), [1, 1, 1, 1]];
    const visits = new FirstVisits(() => pool(undefined, usable));
    const homes = keys(6).map(() => {
      pass(5000);
      return visits.claim(7, 'a', true);
    });
    expect(homes).toEqual(Array(6).fill('a'));
    usable[0] = 0;
    expect(visits.claim(7, 'b', true)).not.toBe('a');
  });

  it('they go by weight, and not to an upstream that takes no new keys', () => {
    const { homes } = crowd(2, 3000, [new FirstVisits(() => pool([1, 3, 1, 1], [1, 1, 1, 0]))]);
    expect(sharesOf(homes)).toEqual([0.2, 0.6, 0.2, 0].map((share) => expect.closeTo(share, 1)));
  });
});
