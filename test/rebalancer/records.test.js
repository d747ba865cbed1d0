import { expect, it, onTestFinished } from 'vitest';
import { blankAtlas, join, lower } from '../../src/control/rebalancer/atlas.js';
import { Book } from '../../src/control/rebalancer/book.js';
import { Chart } from '../../src/control/rebalancer/chart.js';
import { knownFrom, LEASE_MS, readEntry } from '../../src/control/rebalancer/entries.js';
import { agreedVerdict } from '../../src/control/rebalancer/outage.js';
import { Roster } from '../../src/control/rebalancer/roster.js';
import { MemoryLedger } from '../../src/state/memory-ledger.js';

const own = (signature, store = signature) => ({
  layout: { signature, members: [{ id: store, weight: 1, store }] },
  servers: new Map([[store, { id: store, address: store }]]),
});

it('makes an instance with other homes withdraw the goal before it writes', () => {
  const atlas = { ...blankAtlas([own('a'), own('b')], () => true), goal: 'b' };
  join(atlas, own('b'));
  expect(atlas.goal).toBe('b');
  join(atlas, own('a'));
  expect(atlas.goal).toBeUndefined();
});

it('looks everywhere once a layout has had to be forgotten', () => {
  const atlas = { ...blankAtlas([own('first')], () => true), scattered: undefined };
  for (let at = 1; at < 16; at++) join(atlas, own(`${at}`));
  expect(atlas.scattered).toBeUndefined();
  join(atlas, own('last'));
  expect([atlas.layouts.length, atlas.scattered, 'first' in atlas.stores]).toEqual([16, 'surely', true]);
});

it('spoils the check of a store that is away again, and never raises its standing', () => {
  const atlas = { stores: { a: { standing: 'behind', checking: 'token' } } };
  lower(atlas, 'a', 'returned');
  expect(atlas.stores.a).toEqual({ standing: 'behind' });
});

it.each([
  ['in the past', 5000],
  ['far ahead', 5000 + 4 * LEASE_MS],
])('takes a write whose time is %s for one that may have reached any of its stores', (_when, until) => {
  const flights = [{ token: 'x', until, stores: ['a', 'b'] }];
  const text = JSON.stringify({ target: '/a', lease: { token: 'x', until, firm: true }, flights });
  expect(readEntry(text, '/a', 5000)).toEqual({ target: '/a', mixed: true, also: ['a', 'b'], shaky: { a: {}, b: {} } });
});

it('counts a delete that is under way, or whose instance has just been killed, as one that may have been half done', () => {
  const entry = { target: '/a', flights: [{ token: 'x', until: 1, stores: ['a'], removes: true }] };
  expect(knownFrom({ atlas: {}, missesSuffice: () => true }, entry, [])).toMatchObject({
    halfDeleted: true,
    late: ['a'],
  });
});

it('forgets a finished delete from before a time in which writes went unrecorded', () => {
  const entry = { target: '/a', holders: ['a'], deleted: true, done: true, at: 5 };
  const knownAfter = (resumedAt) => knownFrom({ atlas: { resumedAt }, missesSuffice: () => true }, entry, []);
  expect([4, 6].map((at) => knownAfter(at).deleted)).toEqual([true, undefined]);
});

it('gives each edit the entry that the ledger has, with its lease lapsed in time', async () => {
  let now = 0;
  const ledger = Object.assign(new MemoryLedger(), { now: () => now });
  const book = new Book(ledger, { get: async () => ({}) });
  const [slot, lease] = [
    { name: 'a', target: '/a', text: '' },
    { token: 'x', until: LEASE_MS, firm: true },
  ];
  const { entry: written } = await book.edit(slot, (entry) => [{ ...entry, lease }]);
  written.mixed = true;
  await book.edit(slot, (entry) => [void Object.assign(entry, { deleted: true })]);
  expect((await book.read(slot)).entry).toEqual({ target: '/a', lease });
  now = LEASE_MS;
  expect((await book.read(slot)).entry).toEqual({ target: '/a' });
});

it('remembers the homes of recent keys only', () => {
  const config = { key: [{ kind: 'path' }], rebalancer: { headers: {} } };
  const chart = new Chart('', { layouts: [] }, {}, config, {}, []);
  const first = chart.homesByLayout('/first');
  expect(chart.homesByLayout('/first')).toBe(first);
  for (let index = 0; index < 1000; index++) chart.homesByLayout(`/${index}`);
  expect(chart.homesByLayout('/first')).not.toBe(first);
});

it('checks no store once it is closed', () => {
  const roster = new Roster({ health: false, timeouts: { response: 1000 } });
  onTestFinished(() => roster.close());
  roster.close();
  roster.follow({ stores: { '127.0.0.1:1': { server: { id: 'a', address: '127.0.0.1:1' } } } });
  expect(roster.isUp('127.0.0.1:1')).toBe(false);
});

// "-" is a miss, "?" is silence, and a letter is a copy's bytes. The first three stores are homes, at a quorum of 2.
it.each([
  ['xx?', [], false, 'object'],
  ['x??', [], false, 'unsure'],
  ['xyx', [], false, 'unsure'],
  ['xx-', [], false, 'unsure'],
  ['yxx', ['0'], false, 'object'],
  ['x--', ['0'], false, 'absent'],
  ['yx?', ['0'], false, 'unsure'],
  ['-xxx', [], true, 'object'],
  ['-xx?', [], true, 'unsure'],
  ['-xxx', ['3'], true, 'unsure'],
])(
  'with the state away, answers %s from stores of which %j are owed something',
  async (answers, owed, moving, kind) => {
    const sightings = [...answers].map((answer, at) => ({
      client: { name: `${at}` },
      standing: 'sound',
      silence: answer === '?' ? 'silent' : undefined,
      copy: /\w/.test(answer) ? answer : undefined,
    }));
    const layouts = [[...'012'], ...(moving ? [[...'123']] : [])];
    const chart = {
      moving,
      config: { replicas: { writeQuorum: 2 } },
      homesByLayout: () => layouts,
      missesSuffice: () => true,
    };
    const verdict = await agreedVerdict(chart, '/a', sightings, owed, async (one, other) => one.copy === other.copy);
    expect(verdict.kind).toBe(kind);
  },
);
