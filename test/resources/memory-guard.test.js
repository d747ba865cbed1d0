import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { setImmediate } from 'node:timers/promises';
import { expect, it } from 'vitest';
import { randomFrom } from '../../loadtest/random.js';
import { containerGauges } from '../../src/resources/memory-gauge.js';
import { MemoryGuard } from '../../src/resources/memory-guard.js';
import { tempFolder } from '../support/system.js';

const V2 = {
  'memory.max': '1000\n',
  'memory.current': '900\n',
  'memory.stat': 'anon 300\nfile 500\nsock 100\nshmem 50\ninactive_file 400\nactive_file 50\nslab_reclaimable 10\n',
};
const V1 = {
  'memory.limit_in_bytes': '1000\n',
  'memory.usage_in_bytes': '900\n',
  'memory.stat': 'inactive_file 1\nactive_file 1\ntotal_inactive_file 400\ntotal_active_file 50\n',
};
const inside = (folder, files) =>
  Object.entries(files).map(([name, text]) => [`sys/fs/cgroup/${folder}/${name}`, text]);

it.each([
  ['no cgroups', '', [], []],
  ['v2', '0::/', inside('.', V2), [{ used: 440, limit: 1000 }]],
  ['v2 with no limit', '0::/', inside('.', { ...V2, 'memory.max': 'max\n' }), []],
  ['v2 with a limit on a parent', '0::/pod/app', inside('pod', V2), [{ used: 440, limit: 1000 }]],
  ['v1 mounted at its own group', '4:memory:/docker/abc', inside('memory', V1), [{ used: 450, limit: 1000 }]],
  ['v1 with no limit', '4:memory:/', inside('memory', { ...V1, 'memory.limit_in_bytes': '9223372036854771712' }), []],
])('reads what the kernel cannot take back under %s', (_name, own, files, expected) => {
  const root = tempFolder();
  for (const [path, text] of [['proc/self/cgroup', `${own}\n`], ...files]) {
    mkdirSync(dirname(join(root, path)), { recursive: true });
    writeFileSync(join(root, path), text);
  }
  expect(containerGauges(root).map((read) => read())).toEqual(expected);
});

const LIMIT = 1_000_000;

/**
 * A process whose allocator never gives memory back, and whose connections hold `error` times what they are thought to.
 * Large ones use memory that small ones cannot, and the other way round, but the small ones' is freed by a collection.
 */
function simulate(base, error) {
  const state = { open: [], retained: 0, heap: 0, most: 0 };
  const sum = (large) => state.open.reduce((total, { cost }) => total + (cost > 100 === large ? cost * error : 0), 0);
  state.used = () => {
    state.retained = Math.max(state.retained, sum(true));
    state.heap = Math.max(state.heap, sum(false));
    state.most = Math.max(state.most, base + state.retained + state.heap);
    return base + state.retained + state.heap;
  };
  state.guard = new MemoryGuard({
    usage: () => ({ used: state.used(), limit: LIMIT }),
    load: () => state.open.reduce((total, { cost }) => total + cost, 0),
    shed(bytes) {
      let freed = 0;
      while (freed < bytes && state.open.length > 0) freed += state.open.pop().cost;
      return freed;
    },
    heap: () => state.heap,
    collect: () => (state.heap = 0),
  });
  /** Returns how many were let in. */
  state.crowd = async (count, cost) => {
    let admitted = 0;
    for (; admitted < count && !state.guard.refusesConnections; admitted++) {
      state.open.push({ cost });
      await state.spend(cost);
    }
    return admitted;
  };
  state.spend = (bytes) => {
    state.guard.spend(bytes);
    return new Promise(process.nextTick);
  };
  state.leave = (count) => {
    state.open.splice(0, count);
    state.guard.review();
  };
  return state;
}

it.each(Array.from({ length: 20 }, (_, seed) => seed))(
  'stays under the limit, and recovers, with seed %i',
  async (seed) => {
    const random = randomFrom(`memory ${seed}`);
    const state = simulate(random.between(100_000, 500_000), random.pick([0.5, 1, 2]));
    for (let step = 0; step < 25; step++) {
      const event = random.pick(['small', 'large', 'stall', 'leave']);
      if (event === 'leave') state.leave(random.between(0, state.open.length));
      else if (event !== 'stall') await state.crowd(random.between(1, 5000), event === 'small' ? 100 : 1000);
      for (let at = 0; event === 'stall' && at < state.open.length; at++) {
        state.open[at].cost = 1000;
        await state.spend(900);
      }
      state.used();
      expect(state.most).toBeLessThan(0.97 * LIMIT);
      await setImmediate();
    }
    state.leave(Number.POSITIVE_INFINITY);
    expect(await state.crowd(100, 1000)).toBe(100);
    expect(state.guard.refusesRequests).toBe(false);
  },
);

it('takes as many again after a crowd has left, though no memory was given back', async () => {
  const state = simulate(200_000, 1);
  const first = await state.crowd(5000, 1000);
  expect(state.used() / LIMIT).toBeCloseTo(0.75, 1);
  expect([state.open.length, state.guard.refusesRequests]).toEqual([first, false]);
  state.leave(first);
  expect(await state.crowd(5000, 1000)).toBeGreaterThanOrEqual(0.9 * first);
});

it('refuses requests when the room cannot be made by closing anything', () => {
  const host = { usage: () => ({ used: 0.9 * LIMIT, limit: LIMIT }), shed: () => 0, heap: () => 0, collect() {} };
  const refuses = (load) => {
    const guard = new MemoryGuard({ ...host, load: () => load });
    guard.review();
    return [guard.refusesConnections, guard.refusesRequests];
  };
  expect([refuses(5000), refuses(100_000)]).toEqual([
    [false, false],
    [true, true],
  ]);
});

it.each([
  [0.81, 0.02],
  [1, 0.005],
])('with %d in use, lets one process have a load of %d, but not each of four', (share, load) => {
  const host = { usage: () => ({ used: share * LIMIT, limit: LIMIT }), load: () => load * LIMIT };
  const refuses = (workers) => {
    const guard = new MemoryGuard({ ...host, shed: () => 0, heap: () => 0, collect() {} }, workers);
    guard.review();
    return guard.refusesRequests;
  };
  expect([refuses(1), refuses(4)]).toEqual([false, true]);
});
