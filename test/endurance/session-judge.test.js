// The session checker's judge, on made-up histories.
import { describe, expect, it } from 'vitest';
import { seedsFrom } from '../../loadtest/seeds/campaign.js';
import { emptyHistory } from '../../loadtest/sessions/judge/history.js';
import { judge } from '../../loadtest/sessions/judge/judge.js';
import { ANCHOR, planOf } from '../../loadtest/sessions/plan.js';
import { REDIS_FAULTS } from '../../loadtest/sessions/redis-faults.js';
import { formatSummary, summarize } from '../../loadtest/sessions/report.js';

const END = 60_000;
const ALL = { [ANCHOR]: 1, x: 2, y: 3 };
const COOKIE = { pinned: false };
const DISCOVERED = { pinned: false, discovered: true };

const life = (name, ready = 0, to = END) => ({ name, instance: name[0], from: ready, ready, to });
const restarted = (name, stop, ready) => [life(`${name}1`, 0, stop), life(`${name}2`, ready)];
const listing = (instance, from, members) => ({ instance, from, confirmed: from + 100, members });
const outage = (kind, id, from, to, port = ALL[id]) => ({ kind, id, port, from, to });
const mark = (name, id, from, to, kind = 'down') => ({ life: name, pool: 'app', id, kind, from, to });
const frozen = (from, to) => ({ kind: 'frozen', from, to, away: true, refusedWrites: true });
const full = (from, to) => ({ kind: 'full', from, to, refusedWrites: true });
const flushed = (at, more) => ({ kind: 'flushed', from: at, to: at + 10, lostSince: -Infinity, ...more });

/** Each of `visits` is [time, life, upstream, more]. `moved` gives the counters by life. */
function verdictOn(visits, { pool, moved = {}, lives = [life('A1'), life('B1')], listings = [], ...rest } = {}) {
  const requests = visits.map(([start, name, upstream, more]) => {
    const answer = upstream && { status: 200, upstream, key: 'k', reached: [upstream] };
    return { life: name, method: 'POST', start, end: start + 10, reached: [], ...answer, ...more };
  });
  return judge({
    ...emptyHistory({ app: { pinned: true, discovered: false, ...pool } }),
    lives: lives.map((one) => ({ ...one, moved: { app: moved[one.name] ?? 0 } })),
    listings: [listing('A', -1000, ALL), listing('B', -1000, ALL), ...listings],
    sessions: [{ name: 'user', pool: 'app', requests }],
    calm: END,
    ...rest,
  });
}

const brokenIn = ({ checks }) => Object.keys(checks).filter((name) => checks[name].count > 0);

/** The broken claims and the excuses, leaving the counters aside. */
function outcomeOf(...args) {
  const verdict = verdictOn(...args);
  return [...brokenIn(verdict).filter((name) => name !== 'counted'), ...Object.keys(verdict.excuses)].join(' ');
}

/** A session that begins on x through A1, and is on y at `time`. */
const leaves = (time, name = 'B1', more = {}) => [
  [1000, 'A1', 'x'],
  [time, name, 'y', more],
];

describe('a session that leaves its holder', () => {
  const without = { [ANCHOR]: 1, y: 3 };
  const removed = [listing('A', 5000, without), listing('B', 6000, without)];
  const freeze = [outage('frozen', 'x', 5000, 11_000)];
  const readdressed = (instance) => ({
    listings: [listing(instance, 5000, { ...ALL, x: 9 })],
    outages: [outage('refusing', 'x', 6000, Infinity)],
  });

  it.each([
    ['is there', {}, 'kept'],
    ['refuses', { outages: [outage('refusing', 'x', 9000, 11_000)] }, ''],
    ['refused earlier', { outages: [outage('refusing', 'x', 5000, 9900)] }, 'kept'],
    ['is slow', { outages: [outage('slow', 'x', 9000, 11_000)] }, 'kept'],
    ['is frozen, and not marked down', { outages: freeze }, 'kept'],
    ['is marked down', { outages: freeze, marks: [mark('B1', 'x', 8000, 12_000)] }, ''],
    ['is marked down by another instance alone', { outages: freeze, marks: [mark('A1', 'x', 8000, 12_000)] }, 'kept'],
    ['was marked down earlier', { outages: freeze, marks: [mark('B1', 'x', 8000, 9000)] }, 'kept'],
    [
      'was cut off long ago',
      { outages: [outage('refusing', 'x', 2000, 3000)], marks: [mark('B1', 'x', 2500, END, 'cutOff')] },
      'kept',
    ],
    ['is removed everywhere', { listings: removed }, ''],
    ['is removed from this instance alone', { listings: removed.slice(1) }, 'kept'],
    ['has left DNS, and is healthy', { listings: removed, pool: DISCOVERED }, 'kept'],
    ['refuses at the address that this instance has', readdressed('A'), ''],
    ['refuses at an address that only another has', readdressed('B'), 'kept'],
  ])('while that %s', (_, facts, expected) => {
    expect(outcomeOf(leaves(10_000), facts)).toBe(expected);
  });

  it('may not go back while its present holder is there', () => {
    const visits = [...leaves(10_000), [20_000, 'A1', 'x']];
    const outages = [outage('refusing', 'x', 9000, 11_000)];
    expect(outcomeOf(visits, { outages })).toBe('stays');
    expect(outcomeOf(visits, { outages: [...outages, outage('refusing', 'y', 19_000, 21_000)] })).toBe('');
  });

  it('has a stand-in only for a safe request that the holder had, and whose answer sets no cookie', () => {
    const standIn = { method: 'GET', reached: ['x', 'y'] };
    const outcome = (more, next) => outcomeOf([...leaves(10_000, 'B1', { ...standIn, ...more }), [12_000, 'B1', next]]);
    expect(outcome({}, 'x')).toBe('');
    expect(outcome({}, 'y')).toBe('kept');
    for (const more of [{ setCookie: true }, { method: 'POST' }, { reached: ['y'] }])
      expect(outcome(more, 'x')).toBe('kept');
  });

  it('has a stand-in for the upstream that its pin went to unseen', () => {
    const visits = [
      [1000, 'A1', 'x'],
      [10_000, 'A1', undefined, { status: 504 }],
      [10_500, 'A1', ANCHOR, { method: 'GET', reached: ['y', ANCHOR] }],
      [12_000, 'A1', 'y'],
    ];
    expect(outcomeOf(visits, { outages: [outage('refusing', 'x', 9000, 11_000)] })).toBe('');
  });

  it('may have had its pin moved by a request that failed, but not its cookie', () => {
    const visits = leaves(12_000).toSpliced(1, 0, [10_000, 'B1', undefined, { status: 504 }]);
    const outages = [outage('refusing', 'x', 9000, 11_000)];
    expect(outcomeOf(visits, { outages })).toBe('');
    expect(outcomeOf(visits, { outages, pool: COOKIE })).toBe('kept');
    expect(outcomeOf(visits)).toBe('kept');
  });
});

describe('the excuses for pins', () => {
  const snapshot = (lostSince) => ({ ...frozen(5000, 5100), lostSince });
  const lone = [...restarted('A', 6000, 7000), life('B1')];

  it.each([
    ['is away', [frozen(9000, 11_000)], 'pinOutOfReach'],
    ['was away, and is long back', [frozen(5000, 7000)], 'kept'],
    ['goes away later', [frozen(10_100, 12_000)], 'kept'],
    ['is full, and has the pin', [full(9000, 11_000)], 'kept'],
    ['has been full since the pin was made', [full(500, 11_000)], 'pinOutOfReach'],
    ['was full then, and has long been well', [full(500, 3000)], 'kept'],
    ['has just lost the pin', [flushed(9000)], 'pinOutOfReach'],
    ['lost the pin long ago', [flushed(3000)], 'kept'],
    ['lost the pin long ago, and has taken no writes since', [flushed(3000), full(3500, 9000)], 'pinOutOfReach'],
    ['evicted the pin', [flushed(9000, { only: new Set(['k']) })], 'pinOutOfReach'],
    ['evicted other keys', [flushed(9000, { only: new Set(['j']) })], 'kept'],
    ['lost the node with the pin', [flushed(9000, { away: true, spared: new Set(['j']) })], 'pinOutOfReach'],
    ['lost another node', [flushed(9000, { ...frozen(9000, 11_000), spared: new Set(['k']) })], 'kept'],
    ['went back to before the pin', [snapshot(500)], 'pinOutOfReach'],
    ['went back to a snapshot that has the pin', [snapshot(2000)], 'kept'],
  ])('when Redis %s', (_, faults, expected) => {
    expect(outcomeOf(leaves(10_000), { faults })).toBe(expected);
  });

  it('cover no instance that has served the pin, and no cookie', () => {
    const faults = [frozen(9000, 11_000)];
    expect(outcomeOf(leaves(10_000, 'A1'), { faults })).toBe('kept');
    expect(outcomeOf(leaves(10_000), { faults, pool: COOKIE })).toBe('kept');
    expect(outcomeOf(leaves(10_000, 'A2'), { faults, lives: lone })).toBe('pinOutOfReach');
  });

  it('cover an instance that has not served the latest move', () => {
    const visits = [...leaves(10_000), [12_000, 'A1', 'x']];
    const outages = [outage('refusing', 'x', 9000, 11_000)];
    expect(outcomeOf(visits, { outages, faults: [full(9000, 13_000)] })).toBe('pinOutOfReach');
    expect(outcomeOf(visits, { outages, faults: [full(11_900, 13_000)] })).toBe('stays');
  });

  it('cover a lost pin for good only if all who knew it ended too soon', () => {
    const faults = [flushed(5000)];
    expect(outcomeOf(leaves(30_000), { faults, lives: lone })).toBe('pinForgotten');
    expect(outcomeOf(leaves(30_000), { lives: lone })).toBe('kept');
    expect(outcomeOf(leaves(30_000), { faults, lives: [...restarted('A', 20_000, 21_000), life('B1')] })).toBe('kept');
    expect(outcomeOf(leaves(30_000).toSpliced(1, 0, [2000, 'B1', 'x']), { faults, lives: lone })).toBe('kept');
  });

  it('cover a move that no answer showed and Redis could not take, until it must have been written', () => {
    const outages = [outage('refusing', 'x', 9000, 11_000)];
    const outcome = (time, faults) =>
      outcomeOf(
        [
          [500, 'B1', 'x'],
          [1000, 'A1', 'x'],
          [10_000, 'A1', undefined, { status: 504 }],
          [11_500, 'B1', 'x'],
          [time, 'A1', 'y'],
        ],
        { outages, faults },
      );
    const faults = [full(9500, 12_000)];
    expect([outcome(12_000, faults), outcome(30_000, faults), outcome(12_000, [])]).toEqual([
      'pinSplit',
      'kept',
      'kept',
    ]);
  });

  it("cover the return to a pin that an instance could not get when it found that pin's holder gone", () => {
    const facts = { outages: [outage('refusing', 'x', 9000, 11_000)], faults: [frozen(9000, 11_000)] };
    const outcome = (time) => outcomeOf([...leaves(10_000), [time - 100, 'B1', 'y'], [time, 'B1', 'x']], facts);
    expect([14_000, 30_000].map(outcome)).toEqual(['pinSplit', 'stays']);
  });

  it('cover an instance that has just started, while a Cluster lacks any node', () => {
    const faults = [flushed(6000, { ...frozen(6000, 20_000), spared: new Set(['k']) })];
    const outcome = (time) => outcomeOf(leaves(time, 'A2'), { faults, lives: lone });
    expect([7100, 12_000].map(outcome)).toEqual(['pinOutOfReach', 'kept']);
  });

  it('let a key go between its two pins, until they must have been reconciled', () => {
    const outcome = (...later) => outcomeOf([...leaves(10_000), ...later], { faults: [frozen(9000, 11_000)] });
    expect(outcome([10_500, 'A1', 'x'], [10_600, 'B1', 'y'])).toBe('pinOutOfReach pinSplit');
    expect(outcome([10_500, 'B1', ANCHOR])).toBe('kept pinOutOfReach');
    expect(outcome([10_500, 'A1', ANCHOR, { method: 'GET', reached: ['x', ANCHOR] }])).toBe('pinOutOfReach');
    expect(outcome([20_000, 'A1', 'x'], [20_100, 'B1', 'x'])).toBe('pinOutOfReach pinSplit');
    expect(outcome([20_000, 'B1', 'y'], [20_100, 'A1', 'x'])).toBe('stays pinOutOfReach');
  });
});

describe('the excuses for a holder that an instance lacks', () => {
  const listings = [listing('A', 5000, { ...ALL, z: 4 })];
  const outcome = (time, facts, name = 'B1') => {
    const visits = [
      [6000, 'A1', 'z'],
      [time, name, 'y'],
    ];
    return outcomeOf(visits, { pool: COOKIE, listings, ...facts });
  };

  it('cover an outage of Redis past the wait, unless the instance had learnt of the holder', () => {
    expect(outcome(10_000, {})).toBe('kept');
    expect(outcome(10_000, { faults: [frozen(4000, 12_000)] })).toBe('holderOutOfReach');
    expect(outcome(7000, { faults: [frozen(4000, 12_000)] })).toBe('kept');
    expect(outcome(10_000, { faults: [frozen(4000, 12_000)] }, 'A1')).toBe('kept');
    expect(outcome(15_000, { faults: [frozen(8000, 20_000)] })).toBe('kept');
  });

  it('cover the time from 5 s after the last instance that had it stopped', () => {
    const lives = [...restarted('A', 7000, 20_000), life('B1')];
    expect([9000, 13_000, 22_000].map((time) => outcome(time, { lives }))).toEqual(['kept', 'holderUnlisted', 'kept']);
  });

  it('cover a new address that came while Redis was away, and none that came before', () => {
    const outcomeAt = (time) =>
      outcome(15_000, {
        listings: [...listings, listing('A', time, { ...ALL, z: 5 })],
        outages: [outage('refusing', 'z', 14_000, Infinity, 4)],
        faults: [frozen(12_000, 16_000)],
      });
    expect([13_000, 8000].map(outcomeAt)).toEqual(['holderOutOfReach', 'kept']);
  });

  it('count from when an instance ran with the holder, not from when its config had it', () => {
    const lives = [life('A1', 0, 2000), life('A2', 9000, 10_000), life('B1')];
    const visits = [
      [9500, 'A2', 'z'],
      [11_000, 'B1', 'y'],
    ];
    expect(outcomeOf(visits, { pool: COOKIE, listings, lives, faults: [full(8000, 10_500)] })).toBe('holderForgotten');
  });

  it('count those 5 s from the stop, though another instance dropped the holder later', () => {
    const briefly = [...listings, listing('B', 5000, { ...ALL, z: 4 }), listing('B', 11_000, ALL)];
    const facts = { lives: [...restarted('A', 7000, 20_000), life('B1')], listings: briefly };
    expect([11_200, 13_000].map((time) => outcome(time, facts))).toEqual(['kept', 'holderUnlisted']);
  });

  it('cover a shorter stop only if Redis never got the holder, or lost it with all who knew', () => {
    const lives = [...restarted('A', 7000, 20_000), life('B1')];
    expect(outcome(9000, { lives, faults: [full(5500, 7500)] })).toBe('holderForgotten');
    expect(outcome(9000, { lives, faults: [full(6900, 7500)] })).toBe('kept');
    expect(outcome(9000, { lives, faults: [flushed(7100)] })).toBe('kept');
    const none = [...restarted('A', 7000, 20_000), ...restarted('B', 7000, 8000)];
    expect(outcome(9000, { lives: none, faults: [flushed(7100)] }, 'B2')).toBe('holderForgotten');
  });

  it('cover one that left DNS only if Redis lost it and no instance outlived that', () => {
    const left = [...listings, listing('A', 7000, ALL)];
    const facts = { pool: DISCOVERED, listings: left, faults: [flushed(10_000)] };
    const lives = (stop) => [...restarted('A', stop, stop + 1000), ...restarted('B', 10_100, 11_000)];
    expect(outcome(30_000, { ...facts, lives: lives(10_100) }, 'B2')).toBe('holderForgotten');
    expect(outcome(30_000, { ...facts, lives: lives(20_000) }, 'B2')).toBe('kept');
    expect(outcome(30_000, { ...facts, lives: lives(10_100), faults: [] }, 'B2')).toBe('kept');
  });
});

describe('the counters', () => {
  const outages = [outage('refusing', 'x', 9000, 11_000)];
  const brokenBy = (moved, facts) => brokenIn(verdictOn(leaves(10_000), { outages, moved, ...facts }));

  it('must have each move once, at the instance that made it', () => {
    expect(brokenBy({ B1: 1 })).toEqual([]);
    for (const moved of [{}, { B1: 2 }, { A1: 1 }, { A1: 1, B1: 1 }]) expect(brokenBy(moved)).toEqual(['counted']);
  });

  it('may have a move off a holder that the instance lacked, though it might have lacked the pin too', () => {
    const lives = [life('A1', 0, 2000), life('B1')];
    const facts = { outages: [], lives, listings: [listing('B', -500, { y: 3 })], faults: [frozen(9000, 11_000)] };
    expect([0, 1, 2].map((B1) => brokenBy({ B1 }, facts))).toEqual([[], [], ['counted']]);
  });

  it('may miss a move whose pin the instance could not get, but not count it twice', () => {
    const faults = [frozen(9000, 11_000)];
    expect([0, 1, 2].map((B1) => brokenBy({ B1 }, { faults }))).toEqual([[], [], ['counted']]);
    expect(brokenBy({}, { faults, pool: COOKIE })).toEqual(['counted']);
  });
});

describe('a drain', () => {
  const drains = [{ id: 'x', from: 2000, known: 3000, to: 40_000 }];
  const outcome = (time, name, facts) => outcomeOf([[time, name, 'x']], { drains, ...facts });

  it('keeps new sessions away from when all know of it until it ends', () => {
    expect([2500, 10_000, 41_000].map((time) => outcome(time, 'A1'))).toEqual(['', 'drained', '']);
    expect(outcome(10_000, 'A1', { faults: [flushed(9000)] })).toBe('drained');
    expect(outcome(10_000, 'A1', { outages: [outage('refusing', ANCHOR, 9000, 11_000)] })).toBe('');
  });

  it('is excused only at an instance that started when Redis could not give it', () => {
    const lives = [...restarted('A', 8000, 9500), life('B1')];
    expect(outcome(10_000, 'A2', { lives })).toBe('drained');
    expect(outcome(10_000, 'A2', { lives, faults: [frozen(9000, 11_000)] })).toBe('drainOutOfReach');
    expect(outcome(10_000, 'A2', { lives, faults: [full(9000, 11_000)] })).toBe('drained');
    expect(outcome(10_000, 'A2', { lives, faults: [frozen(9800, 11_000)] })).toBe('drained');
    expect(outcome(30_000, 'A2', { lives, faults: [flushed(9000)] })).toBe('drained');
    const none = [...restarted('A', 8000, 9500), ...restarted('B', 8000, 9500)];
    expect(outcome(30_000, 'A2', { lives: none, faults: [flushed(9000)] })).toBe('drainForgotten');
  });

  it('must reach every instance', () => {
    expect(outcomeOf([], { drains: [{ ...drains[0], known: Infinity }] })).toBe('drained');
    expect(outcomeOf([], { drains: [{ ...drains[0], known: Infinity, to: 2500 }] })).toBe('');
  });
});

it('finds an upstream marked down for a fault at an address that the instance had left', () => {
  const facts = { listings: [listing('A', 5000, { ...ALL, x: 9 })], outages: [outage('refusing', 'x', 6000, END)] };
  expect(outcomeOf([], { ...facts, marks: [mark('A1', 'x', 7000, 9000)] })).toBe('marked');
  expect(outcomeOf([], { ...facts, marks: [mark('B1', 'x', 7000, 9000)] })).toBe('');
});

it('finds a client that is locked out at the end', () => {
  const refused = (last) => leaves(10_000).with(1, [10_000, 'B1', undefined, { status: 503, last }]);
  expect([true, false].map((last) => outcomeOf(refused(last)))).toEqual(['served', '']);
});

describe('the report', () => {
  const summaryOf = (verdict) => {
    const timeline = [{ at: 900, text: 'kill C' }];
    return summarize([{ seed: '7', setup: planOf('7').setup, timeline, seconds: 1, cpuSeconds: 1, ...verdict }]);
  };

  it('gives a finding its seed, the timeline and the requests', () => {
    const summary = summaryOf(verdictOn(leaves(10_000)));
    expect(summary.passed).toBe(false);
    expect(formatSummary(summary)).toMatch(
      /Seed 7.*900 {2}kill C.*1000 .* A1 POST 200 x.*10000 .* B1 POST 200 y {2}LOST/s,
    );
  });

  it('says which claims could not have failed, and passes no run without sessions', () => {
    const still = summaryOf(verdictOn(leaves(10_000).with(1, [10_000, 'B1', 'x'])));
    expect(still.passed).toBe(true);
    expect(formatSummary(still)).toMatch(/ok +No session is lost.*\nUNTESTED +None returns.*\nUNTESTED +The moved/);
    expect(summaryOf(verdictOn([])).passed).toBe(false);
    expect(summaryOf({ error: 'no Redis' }).passed).toBe(false);
  });
});

it('plans the same for one seed, and every event and set-up within a hundred', () => {
  expect(planOf('7')).toEqual(planOf('7'));
  const plans = seedsFrom('1', 100).map(planOf);
  const events = plans.flatMap(({ lanes }) => lanes.flat());
  const kinds = 'scaleUp scaleDown newAddress drain undrain death stall freeze restart restartAll kill'.split(' ');
  expect(new Set(events.map(({ kind, fault }) => fault ?? kind))).toEqual(
    new Set([...kinds, ...Object.keys(REDIS_FAULTS)]),
  );
  expect(new Set(plans.map(({ setup }) => `${setup.redis} ${setup.workers}`)).size).toBe(6);
  expect(events.filter(({ id }) => id === ANCHOR)).toEqual([]);
});
