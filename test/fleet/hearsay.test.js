// What an instance makes of the others' reports, on a state that the test fills in.
import { expect, it, onTestFinished, vi } from 'vitest';
import { Announcer } from '../../src/control/announcer.js';
import { doubtAbout } from '../../src/control/fleet.js';
import { Guests } from '../../src/control/guests.js';
import { Inheritance } from '../../src/control/inheritance.js';
import { Polls } from '../../src/control/votes.js';
import { Enquiries } from '../../src/routing/affinity/enquiries.js';
import { MemoryState } from '../../src/state/memory-state.js';

const TTL = 3_600_000;
const PINNED = { affinity: { pin: { ttl: TTL } }, health: {}, discover: {} };
const SERVER = { id: 'a', address: '127.0.0.1:1' };

const stateWith = (facts) => Object.assign(new MemoryState(), facts);

function report(verdict, server = SERVER) {
  return {
    votes: [{ pool: 'app', up: [], down: [], unchecked: [], [verdict]: [server.id], upstreams: [server] }],
    state: [],
  };
}

it.each([
  [['up', 'down'], true],
  [['up', 'down', 'down'], false],
])('a guest with the votes %j is healthy: %s', (verdicts, healthy) => {
  const state = stateWith({});
  state.publishers = new Map(verdicts.map((verdict, at) => [`${state.id}${at}`, report(verdict)]));
  const guests = new Guests('app', state, new Inheritance('app', state), () => {});
  onTestFinished(() => guests.close());
  guests.update(PINNED, () => undefined, new Polls('app', state.publishers.values()));
  expect(guests.view).toMatchObject([{ id: 'a', healthy }]);
});

it('one that this instance has written off is a guest again only when another lists it anew', () => {
  const [state, listed] = [stateWith({}), { ...SERVER, dns: 'listed' }];
  const inheritance = new Inheritance('app', state);
  const guests = new Guests('app', state, inheritance, () => {});
  onTestFinished(() => guests.close());
  const guestsAfter = (server) => {
    state.publishers = new Map([[`${state.id}0`, report('up', server)]]);
    guests.update(PINNED, () => undefined, new Polls('app', state.publishers.values()));
    return guests.view.length;
  };
  expect(guestsAfter(listed)).toBe(1);
  inheritance.giveUp(listed);
  expect([listed, { ...listed, dns: 'departed' }, listed].map(guestsAfter)).toEqual([0, 0, 1]);
});

it('a vote on a host name counts only while the two instances share one of its addresses', () => {
  const at = (...ips) => ({ id: 'a', address: 'a.test:80', ips });
  const polls = new Polls('app', [report('down', at('127.0.0.2', '127.0.0.3'))]);
  expect([polls.on(at('127.0.0.3', '127.0.0.4')), polls.on(at('127.0.0.4'))]).toEqual([{ up: 0, down: 1 }, undefined]);
});

it.each([
  [290_000, ['a']],
  [310_000, []],
])('of the upstreams of an instance that stopped %i ms ago, %j are inherited', (ago, ids) => {
  const former = [{ endedAt: Date.now() - ago, report: report('up', { ...SERVER, dns: 'listed' }) }];
  const inheritance = new Inheritance('app', stateWith({ past: { former } }));
  expect(inheritance.departed(PINNED).map(({ id }) => id)).toEqual(ids);
});

it('a state that began empty has no older pins, but cookies may be older', () => {
  const state = stateWith({ past: { former: [], since: Date.now(), beganEmpty: true } });
  expect(doubtAbout(state, 'app', PINNED, 'a')).toBeUndefined();
  expect(doubtAbout(state, 'app', { affinity: { cookie: { ttl: TTL } } }, 'a')).toMatch(/^sessions from before/);
});

it('the state is written before an upstream is used, new or recovered, and not before one is avoided', async () => {
  const state = stateWith({ sync: vi.fn(async () => true) });
  let verdict;
  const announcer = new Announcer(
    state,
    () => report(verdict).votes,
    () => undefined,
  );
  onTestFinished(() => announcer.close());
  const writes = [];
  for (verdict of ['up', 'up', 'down', 'up']) {
    await announcer.beforeUse();
    writes.push(state.sync.mock.calls.length);
  }
  expect(writes).toEqual([1, 1, 1, 2]);
});

it('the wait for an unknown holder is made once, not by each of its sessions', async () => {
  let [now, questions] = [0, 0];
  const clock = vi.spyOn(performance, 'now').mockImplementation(() => now);
  onTestFinished(() => clock.mockRestore());
  const enquiries = new Enquiries(async () => {
    questions++;
    now += 2000;
    return false;
  });
  const counts = [];
  for (const holder of ['x', 'x', 'y']) {
    await enquiries.ask(() => holder);
    counts.push(questions);
  }
  expect(counts).toEqual([3, 4, 7]);
});
