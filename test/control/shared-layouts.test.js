// What a control plane makes of the reports in its state. The reports come from other control planes.
import { pino } from 'pino';
import { expect, it, onTestFinished } from 'vitest';
import { validateConfig } from '../../src/config/validate.js';
import { Controller } from '../../src/control/controller.js';
import { SharedLayouts } from '../../src/control/shared-layouts.js';
import { steadyNow } from '../../src/routing/slow-start.js';
import { MemoryState } from '../../src/state/memory-state.js';
import { parseStored, REPORT_PARTS } from '../../src/state/stored.js';
import { startDnsServer } from '../support/dns-server.js';
import { until } from '../support/system.js';
import { startUpstreams } from '../support/upstreams.js';

const MINUTE = 60_000;

class LastingState extends MemoryState {
  get lasting() {
    return true;
  }

  announce({ votes = this.votes }) {
    this.votes = votes;
  }

  /** `former` has pairs of a report and the minutes since it ended. */
  hear({ live = [], former = [] }) {
    this.others = new Map(live.map((report, at) => [`other${at}`, report]));
    const ended = former.map(([report, ago]) => ({ report, endedAt: Date.now() - ago * MINUTE }));
    this.past = { ...this.past, former: ended };
    this.onChange();
  }
}

async function start(listed, { pool, top, name = 'app', state: fields, ...reports } = {}) {
  const state = new LastingState();
  for (const [field, value] of Object.entries(fields ?? {}))
    Object.defineProperty(state, field, { value, writable: true });
  state.hear(reports);
  const controller = new Controller(state, pino({ enabled: false }));
  onTestFinished(() => controller.close());
  const load = (list, more, as = 'app') => {
    const upstreams = list.map((one) => one.entry ?? one);
    const app = { key: 'path', vnodes: 1, health: false, handoff: { window: '1h' }, upstreams, ...pool, ...more };
    return controller.apply(validateConfig({ listen: 0, pools: { [as]: app }, ...top }));
  };
  await load(listed, {}, name);
  const snapshot = () => controller.router.snapshot.pools.get('app');
  return {
    state,
    load,
    snapshot,
    async hear(news) {
      state.hear(news);
      await controller.settled;
    },
    /** As it is read back, after `edit` has had the pool's record. */
    report(edit) {
      const votes = structuredClone(state.votes);
      edit?.(votes[0].handoff);
      return { votes: parseStored(REPORT_PARTS.votes, JSON.stringify(votes)), state: [] };
    },
    windows: () =>
      snapshot().view.previousLayouts.map(({ usable, until }) => [
        usable.join(''),
        Math.round((until - steadyNow()) / MINUTE),
      ]),
    owners: () => snapshot().view.previousOwners.map(({ id }) => id),
  };
}

const reportOf = async (listed, pool, edit) => (await start(listed, { pool })).report(edit);

/** The report of an instance that has gone from `from` to `to`. */
async function changed(from, to, edit) {
  const instance = await start([from]);
  await instance.load([to]);
  return instance.report(edit);
}

const earlierBy = (minutes) => (record) => {
  for (const layout of record.past) for (const time of ['endedAt', 'until']) layout[time] -= minutes * MINUTE;
};
const without = (id) => (record) => {
  record.stores = record.stores.filter((store) => store.id !== id);
};

it('opens a whole window for the last run, and what is left of theirs for those before it', async () => {
  const [a, b, c, d] = await startUpstreams(4);
  const [first, second, third] = [await reportOf([a]), await reportOf([b]), await reportOf([c])];
  const former = Object.entries({ 20: third, 45: second, 90: first }).map(([ago, report]) => [report, ago]);
  const instance = await start([d], { former });
  expect(instance.windows()).toEqual(Object.entries({ c: 60, b: 15 }));
  expect(instance.owners()).toEqual(['c', 'b']);
});

it.each([
  ['the same config', ({ a }) => [[a]]],
  ['no handoff', ({ b }) => [[b], { handoff: undefined }]],
  ['another key', ({ b }) => [[b], { key: 'uri' }]],
])('opens none after a run with %s, whatever came before', async (_name, last) => {
  const [a, b] = await startUpstreams(2);
  const former = [await reportOf(...last({ a, b })), await reportOf([b])].map((report) => [report, 90]);
  expect((await start([a], { former })).windows()).toEqual([]);
});

it('opens none for a pool that a reload adds', async () => {
  const [a, b] = await startUpstreams(2);
  const instance = await start([b], { name: 'other', former: [[await reportOf([a]), 90]] });
  await instance.load([b]);
  expect(instance.windows()).toEqual([]);
});

it('opens one when the state is read late, and no more after that', async () => {
  const [a, b, c] = await startUpstreams(3);
  const instance = await start([c], { state: { complete: false } });
  instance.state.complete = true;
  await instance.hear({ former: [[await reportOf([a]), 90]] });
  await instance.hear({ live: [await reportOf([b])] });
  expect(instance.windows()).toEqual([['a', 60]]);
});

it('ends a window when the others do, and keeps a missed delete when that is put off', async () => {
  const [a, b] = await startUpstreams(2);
  const instance = await start([b], { live: [await changed(a, b, earlierBy(40))] });
  expect(instance.windows()).toEqual([['a', 20]]);
  const [{ handoff }, key] = [instance.snapshot(), { identity: 'key', hashFor: () => 0 }];
  handoff.missedDelete(key, handoff.previous(key, 1, [], true)[0]);
  for (const minutes of [10, 30]) await instance.hear({ live: [await changed(a, b, earlierBy(minutes))] });
  expect([instance.windows(), handoff.previous(key, 1, [], false)]).toEqual([[['a', 50]], []]);
});

it('asks the layout that ended last first, even if its window is the shorter', async () => {
  const [a, b, c] = await startUpstreams(3);
  const instance = await start([b], { pool: { handoff: { window: '5m' } } });
  await instance.load([c]);
  await instance.hear({ live: [await changed(a, c, earlierBy(10))] });
  expect(instance.windows()).toEqual(Object.entries({ b: 5, a: 50 }));
});

const fromDns = ({ stores }) => Object.assign(stores[0], { dns: 'listed' });
const elsewhere = (record) => Object.assign(record, { by: 'another.machine-1' });

it.each([
  ['came from DNS 4 minutes ago', fromDns, 4, ['a']],
  ['came from DNS 6 minutes ago', fromDns, 6, []],
  ['came from a config a day ago', undefined, 1440, ['a']],
  ['had stopped', without('a'), 0, []],
  ['was local to another machine', elsewhere, 0, []],
  ['was local under another host name, in a state file', elsewhere, 0, ['a'], {}],
])('with a store that %s', async (_name, edit, ago, owners, state = { up: true }) => {
  const [a, b] = await startUpstreams(2);
  const instance = await start([b], { state, former: [[await reportOf([a], {}, edit), ago]] });
  expect([instance.windows(), instance.owners()]).toEqual([[['a', 60]], owners]);
});

it('does not vouch for an upstream that refuses', async () => {
  const [a, b] = await startUpstreams(2);
  await a.stop();
  const { votes } = await reportOf([a, b], { health: {} });
  expect(votes[0].handoff.stores.map(({ id }) => id)).toEqual(['b']);
});

it.each([
  [4, true, [['127.0.0.1']]],
  [6, false, [undefined]],
  [6, true, []],
])('takes a name that was looked up %i minutes ago, own resolvers being %s, at %j', async (ago, own, ips) => {
  const [a, b] = await startUpstreams(2);
  const top = own ? { dns: { resolvers: [(await startDnsServer(() => [])).address] } } : {};
  const report = await reportOf([`localhost:${a.port}`], {}, ({ stores }) => (stores[0].ips = ['127.0.0.1']));
  const instance = await start([b], { top, former: [[report, ago]] });
  expect(instance.snapshot().view.previousOwners.map(({ address }) => address.ips)).toEqual(ips);
});

it('takes no store that a running instance has written off, and else follows the latest word', async () => {
  const [a, b] = await startUpstreams(2);
  const [kept, lost] = [await changed(a, b), await changed(a, b, without('a'))];
  const owners = async (live, former) => (await start([b], { live, former: former.map((one) => [one, 0]) })).owners();
  expect([await owners([kept, lost], []), await owners([lost, kept], [])]).toEqual([[], []]);
  expect([await owners([], [lost, kept]), await owners([], [kept, lost])]).toEqual([[], ['a']]);
  expect(await owners([kept], [lost])).toEqual(['a']);
});

it('does not take back a store that it has written off', async () => {
  const [a, b] = await startUpstreams(2);
  const instance = await start([b], { live: [await changed(a, b, earlierBy(10))] });
  await a.stop();
  await until(() => instance.owners().length === 0);
  await a.start();
  await instance.hear({ live: [await changed(a, b)] });
  expect([instance.windows(), instance.owners()]).toEqual([[['a', 60]], []]);
});

it.each([
  ['an unknown algorithm', ({ current }) => Object.assign(current, { algorithm: 'later' })],
  ['a setting of another algorithm', ({ current }) => Object.assign(current, { algorithm: 'jump' })],
  ['too many points', ({ current }) => Object.assign(current, { vnodes: 100_000 }).holders[0].splice(1, 1, 100)],
  ['an id twice', ({ current }) => current.holders.push(current.holders[0])],
  ['no address', ({ current }) => current.holders[0].splice(3, 1, ['not an address'])],
])('ignores a layout with %s, and keeps the votes', async (_name, edit) => {
  const [a, b] = await startUpstreams(2);
  const report = await reportOf([a], {}, edit);
  expect([(await start([b], { live: [report] })).windows(), report.votes[0].unchecked]).toEqual([[], ['a']]);
});

it('stores 16 earlier layouts and 4 addresses of an id at most, and nothing without handoff', async () => {
  const stores = await startUpstreams(6);
  const instance = await start([stores[0]]);
  for (let step = 1; step < 20; step++)
    await instance.load([{ id: 'a', address: stores[step % 6].address, weight: step }]);
  const { past } = instance.report().votes[0].handoff;
  expect([past.length, past.at(-1).holders[0][3].length]).toEqual([16, 4]);
  await instance.load([stores[0]], { handoff: undefined });
  expect(JSON.stringify(instance.state.votes)).not.toContain('handoff');
});

it('leaves out the oldest layouts of a very large pool', () => {
  const holders = Array(6000).fill({ id: 'a', weight: 1, usable: true, addresses: [] });
  const layouts = { current: { holders }, past: [3, 2, 1].map((until) => ({ arrangement: { holders }, until })) };
  const { past } = new SharedLayouts('app', new MemoryState(), layouts, { present: [] }).record({ handoff: {} });
  expect(past.map(({ until }) => until)).toEqual([3, 2]);
});

it('asks a store that owned nothing here, once it hears that it did elsewhere', async () => {
  const [a, b, c] = await startUpstreams(3);
  const instance = await start([{ ...a.entry, drain: true }, b]);
  await instance.load([c]);
  await instance.hear({ live: [await changed(a, c)] });
  const { handoff } = instance.snapshot();
  const asked = handoff.previous({ hashFor: () => 0 }, 1, [], false).filter((one) => handoff.answers(one));
  expect(asked.map(({ id }) => id).sort()).toEqual(['a', 'b']);
});

it('takes a name whose addresses change for the same store', async () => {
  const [a] = await startUpstreams(1);
  const ips = ['127.0.0.1'];
  const dns = { resolvers: [(await startDnsServer(() => ips)).address], interval: '100ms' };
  const instance = await start([`store.test:${a.port}`], { top: { dns } });
  ips[0] = '127.0.0.2';
  await until(() => instance.snapshot().upstreams[0].address.ips[0] === ips[0]);
  expect([instance.windows(), instance.owners()]).toEqual([[], []]);
});

it('reads and writes the stored form', async () => {
  const [a, b] = await startUpstreams(2);
  const layout = ({ id, address }) => ({
    algorithm: 'ring',
    vnodes: 1,
    path: 'path',
    holders: [[id, 1, true, [address]]],
  });
  const past = [{ ...layout(a), endedAt: Date.now(), until: Date.now() + MINUTE }];
  const record = { key: 'path', window: 60 * MINUTE, current: layout(b), past, stores: [b.entry, a.entry] };
  const votes = [{ pool: 'app', up: [], down: [], unchecked: [], handoff: { by: 'other-1', ...record } }];
  const instance = await start([b], { live: [{ votes: parseStored(REPORT_PARTS.votes, JSON.stringify(votes)) }] });
  expect(instance.report().votes[0].handoff).toEqual({ by: instance.state.id, ...record });
});
