// What a file state gives back at the next start.
import fc from 'fast-check';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { PinLog } from '../../src/state/file/pin-log.js';
import { keys } from '../support/client.js';
import { until } from '../support/system.js';
import { copyOf, digests, newPath, openFile, restart, sizeOf } from './files.js';
import { digest, PINS, rebalance, votes } from './states.js';

const key = digest('key');

/** Both clocks stand still until they are moved. Timers stay real. */
function stopClocks() {
  vi.useFakeTimers({ toFake: ['Date', 'performance'] });
  onTestFinished(() => vi.useRealTimers());
  return (ms) => vi.advanceTimersByTime(ms);
}

describe('pins', () => {
  it.for([1, 2, 3])('follow a model through moves, expiry, eviction and restarts (seed %i)', async (seed) => {
    const pass = stopClocks();
    const actions = ['put', 'put', 'put', 'put', 'peek', 'peek', 'peek', 'wait', 'write', 'resize', 'restart'];
    const step = fc.tuple(fc.constantFrom(...actions), fc.nat(11), fc.constantFrom('a', 'b', 'c'));
    const config = { ttl: 80_000, max: 8 };
    let state = await openFile(newPath());
    let pins = state.pins('app', config);
    const model = new Map();
    const held = () => digests(12).flatMap((one, number) => (pins.table.find(one) ? number : []));
    for (const [action, number, id] of fc.sample(step, { seed, numRuns: 700, unbiased: true })) {
      const one = digest(`key-${number}`);
      if (action === 'wait') pass(number * 3000);
      if (action === 'write') await state.sync();
      if (action === 'resize') pins = state.pins('app', Object.assign(config, { max: 4 + number }));
      if (action === 'put') pins.put(one, id);
      const holder = action === 'put' ? id : action === 'peek' && pins.peek(one);
      if (holder && action === 'peek') expect(holder).toBe(model.get(number).id);
      if (holder) model.set(number, { id: holder, used: Date.now() });
      if (action !== 'restart') continue;

      const before = held();
      await state.close();
      pass(number * 1000);
      state = await openFile(state.path);
      pins = state.pins('app', config);
      const idle = (known) => Date.now() - model.get(known).used;
      expect(held()).toEqual(expect.arrayContaining(before.filter((known) => idle(known) <= config.ttl)));
      for (const known of held()) {
        expect(pins.table.holder(pins.table.find(digest(`key-${known}`)))).toBe(model.get(known).id);
        expect(idle(known)).toBeLessThan(config.ttl * 1.125 + 500);
      }
    }
  });

  it('live on while in use, with few writes, and count the time stopped as idle', async () => {
    const pass = stopClocks();
    let state = await openFile(newPath());
    const pins = state.pins('app', PINS);
    const [used, idle] = digests(2);
    for (const one of [used, idle]) pins.put(one, 'a');
    let writes = 0;
    for (let second = 0; second < 100; second++) {
      pass(1000);
      pins.peek(used);
      if (pins.hasChanges) writes++;
      await state.sync();
    }
    expect(writes).toBeLessThan(16);
    await state.close();
    const late = copyOf(state.path);
    pass(PINS.ttl);
    state = await openFile(state.path);
    expect([used, idle].map((one) => state.pins('app', PINS).peek(one))).toEqual(['a', undefined]);
    pass(300);
    expect((await openFile(late)).pins('app', PINS).peek(used)).toBeUndefined();
  });

  it('keep those used last under a lower max, and obey another ttl', async () => {
    const pass = stopClocks();
    let state = await openFile(newPath());
    const all = digests(6);
    for (const one of all) {
      state.pins('app', PINS).put(one, 'a');
      pass(1000);
    }
    state = await restart(state);
    const short = await openFile(copyOf(state.path));
    pass(2 * PINS.ttl);
    const pins = state.pins('app', { ttl: 3 * PINS.ttl, max: 2 });
    expect(all.map((one) => pins.peek(one) ?? '-').join('')).toBe('----aa');
    expect(short.pins('app', { ...PINS, ttl: 1000 }).peek(all[5])).toBeUndefined();
  });

  it('are all written by a stop, however many wait', async () => {
    const [state, all, config] = [await openFile(newPath()), digests(20_000), { ...PINS, max: 20_000 }];
    for (const one of all) state.pins('app', config).put(one, 'a');
    const pins = (await restart(state)).pins('app', config);
    expect(all.filter((one) => pins.peek(one) !== 'a')).toHaveLength(0);
  });

  it('stay evicted, with no rewrite, even if their record is newer than that of a live one', async () => {
    const pass = stopClocks();
    const [state, [live, evicted, last], config] = [await openFile(newPath()), digests(3), { ...PINS, max: 2 }];
    const pins = state.pins('app', config);
    for (const one of [live, evicted]) {
      pins.put(one, 'a');
      await state.sync();
      pass(1000);
    }
    pins.peek(live);
    pins.put(last, 'a');
    expect(pins.needsRewrite).toBe(false);
    const loaded = (await restart(state)).pins('app', config);
    expect([live, evicted, last].map((one) => loaded.peek(one))).toEqual(['a', undefined, 'a']);
  });

  it('outlast a config that lacks their pool, for their ttl or else for a day', async () => {
    const pass = stopClocks();
    const lasting = { ...PINS, ttl: 1e9 };
    const found = (...pools) => pools.map((pool) => state.pins(pool, lasting).peek(key));
    const without = async (ms) => {
      state.keepPins(new Set());
      pass(ms);
      await state.sync();
      state = await restart(state);
    };
    let state = await openFile(newPath());
    for (const pool of ['a', 'b', 'c']) state.pins(pool, lasting).put(key, pool);
    state.pins('brief', PINS).put(key, 'x');
    state.keepPins(new Set());
    expect(found('a')).toEqual(['a']);
    await without(2 * PINS.ttl);
    expect(found('a', 'brief')).toEqual(['a', undefined]);
    await without(80_000_000);
    expect(found('b')).toEqual(['b']);
    await without(90_000_000);
    expect(found('b', 'c')).toEqual(['b', undefined]);
  });

  it('are kept for at most 16 pools that the config lacks', async () => {
    const [state, pools] = [await openFile(newPath()), Array.from({ length: 20 }, (_, at) => `pool-${at}`)];
    for (const pool of pools) {
      state.pins(pool, PINS).put(key, 'a');
      state.keepPins(new Set([pool]));
    }
    expect(pools.filter((pool) => state.pins(pool, PINS).peek(key))).toEqual(pools.slice(-17));
  });

  it('take room in proportion to the live ones, and none is lost in a rewrite', async () => {
    const pass = stopClocks();
    const [all, config] = [digests(30_000), { ...PINS, max: 40_000 }];
    let state = await openFile(newPath());
    for (let round = 0; round < 12; round++) {
      const pins = state.pins('app', config);
      // The first keys are written only by rewrites from then on.
      for (const one of all.slice(round === 0 ? 0 : 10_000)) pins.put(one, `holder-${round}`);
      while (pins.hasChanges) await state.sync();
    }
    await until(() => sizeOf(state.path) < 100 * all.length);
    state = await restart(state);
    const pins = state.pins('app', config);
    expect(all.filter((one, at) => pins.peek(one) !== (at < 10_000 ? 'holder-0' : 'holder-11'))).toHaveLength(0);
    pass(2 * PINS.ttl);
    await until(async () => (await state.sync()) && sizeOf(state.path) < 300_000);
  });

  it('are all there after any write of a rewrite, also when the table is resized meanwhile', () => {
    const pass = stopClocks();
    const [all, config] = [digests(20_000), { ...PINS, max: 30_000 }];
    const [records, log] = [new Map(), new PinLog(new Map(), 0)];
    const write = () => {
      const batch = new Map();
      const backlog = log.fill(batch);
      for (const [name, value] of batch) value ? records.set(name, value) : records.delete(name);
      return backlog;
    };
    const pins = log.open('app', config);
    for (const one of all) pins.put(one, 'a');
    while (write());
    const old = [...records.keys()];
    // A resize numbers the entries in order of use, which this reverses without a write.
    pass(100);
    for (const one of all.toReversed()) pins.peek(one);
    pins.configure({ ...config, ttl: PINS.ttl + 1 });
    expect(write()).toBe('upkeep');
    pins.put(all[0], 'b');
    pins.configure({ ...config, max: 40_000 });
    for (let more = true; more; ) {
      more = write();
      const loaded = new PinLog(records, Date.now()).open('app', config);
      expect(all.filter((one, at) => loaded.peek(one) !== (at === 0 ? 'b' : 'a'))).toHaveLength(0);
    }
    expect(old.filter((name) => records.has(name))).toEqual([]);
  });
});

describe('drains and history', () => {
  it('a drain is on disk before it holds, and so is its end', async () => {
    const state = await openFile(newPath());
    const copies = [];
    state.onChange = () => copies.push(copyOf(state.path));
    for (const draining of [true, false]) expect(await state.drain('app', 'a b', draining)).toBe(true);
    const later = await Promise.all(copies.map(openFile));
    expect(later.map((one) => one.isDrained('app', 'a b'))).toEqual([true, false]);
  });

  it('a drain that is overtaken by the departure of its upstream never holds', async () => {
    const state = await openFile(newPath());
    const drained = state.drain('app', 'a', true);
    state.forget('app', 'a');
    await drained;
    expect([state.isDrained('app', 'a'), (await restart(state)).isDrained('app', 'a')]).toEqual([false, false]);
  });

  it('a stored drain ends once its upstream has been absent for 5 s', async () => {
    const pass = stopClocks();
    let state = await openFile(newPath());
    for (const id of ['here', 'absent']) await state.drain('app', id, true);
    state = await restart(state);
    state.onChange = vi.fn();
    state.announce({ votes: votes([], ['here']) });
    expect(state.isDrained('app', 'absent')).toBe(true);
    await until(() => pass(1000) && !state.isDrained('app', 'absent'));
    expect(state.onChange).toHaveBeenCalledOnce();
    state = await restart(state);
    expect(['here', 'absent'].map((id) => state.isDrained('app', id))).toEqual([true, false]);
  });

  it('the newest 100 rebalances are kept in order', async () => {
    let state = await openFile(newPath());
    const all = keys(130).map((_, index) => rebalance(`f${index}`));
    for (const part of [all.slice(0, 110), all.slice(110)]) {
      for (const entry of part) state.record(entry);
      state = await restart(state);
    }
    expect(state.history).toEqual(all.slice(30).reverse());
  });
});

describe('the past', () => {
  it('has the last report of each run that made one, and when it stopped', async () => {
    const pass = stopClocks();
    const since = Date.now();
    let state = await openFile(newPath());
    expect([state.lasting, state.up, state.past]).toEqual([true, undefined, { former: [], since, beganEmpty: true }]);
    const report = { votes: votes(['b']), state: [{ pool: 'app', fingerprint: 'f', draining: [] }] };
    state.announce({ ...report, votes: votes(['a']) });
    state.announce({ votes: report.votes });
    pass(500);
    await state.close();
    pass(9000);
    state = await restart(await openFile(state.path));
    expect(state.past).toEqual({ former: [{ endedAt: since + 500, report }], since, beganEmpty: true });
  });

  it('dates a killed run no earlier than its end, and not much later', async () => {
    const pass = stopClocks();
    const state = await openFile(newPath());
    state.announce({ votes: votes(['a']) });
    await state.sync();
    const size = sizeOf(state.path);
    pass(60_000);
    await until(() => sizeOf(state.path) > size);
    const [copy, killedAt] = [copyOf(state.path), Date.now() + 1000];
    pass(60_000);
    const { former, beganEmpty } = (await openFile(copy)).past;
    expect(former[0].endedAt).toBeGreaterThanOrEqual(killedAt);
    expect([former[0].endedAt <= killedAt + 1000, beganEmpty]).toEqual([true, true]);
  });

  it('keeps 100 runs, and begins where the last one dropped ended', async () => {
    const pass = stopClocks();
    const start = Date.now();
    let state = await openFile(newPath());
    for (let run = 1; run <= 102; run++) {
      state.announce({ votes: votes([`${run}`]) });
      pass(1000);
      state = await restart(state);
    }
    const { former, ...rest } = (await restart(state)).past;
    expect(former.map(({ report }) => Number(report.votes[0].up[0]))).toEqual(keys(100).map((_, at) => 102 - at));
    expect(rest).toEqual({ since: start + 2000, beganEmpty: false });
  });
});
