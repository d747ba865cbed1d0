import { describe, expect, it } from 'vitest';
import { judge, LEAST } from '../../loadtest/objects/judge.js';
import { planOf } from '../../loadtest/objects/plan.js';
import { bodyOf, valueIn } from '../../loadtest/objects/values.js';

const at = (start, end, more) => ({ name: '/k', phase: 'faults', via: 'A1', start, end, ...more });
const put = (id, start, end, more) => at(start, end, { method: 'PUT', id, status: 201, ...more });
const remove = (start, end, more) => at(start, end, { method: 'DELETE', id: 99, status: 204, ...more });
const get = (value, start, end, more) => at(start, end, { method: 'GET', status: 200, value, ...more });
const miss = (start, end, more) => at(start, end, { method: 'GET', status: 404, ...more });
const FAILED = { status: 503 };
const BROKEN = { status: undefined };
const TOUR = { phase: 'tour' };

const some = (count, request) => Array.from({ length: count }, () => ({ ...request, name: '/other' }));
const ENOUGH = [...some(LEAST.writes, remove(0, 1)), ...some(LEAST.reads, miss(2, 3))];

function verdict(requests, { copies, unsettled = [], others = ENOUGH } = {}) {
  const all = [...requests, ...others];
  return judge({
    writes: all.filter(({ method }) => method !== 'GET'),
    reads: all.filter(({ method }) => method === 'GET'),
    census: copies && { at: 100, objects: [{ name: '/k', homes: ['b', 'a'], copies }] },
    unsettled,
  });
}

const findings = (...args) =>
  Object.entries(verdict(...args).checks).flatMap(([name, { count }]) => Array(count).fill(name));

describe('the judge of reads', () => {
  it.each([
    ['a miss before any write', [miss(0, 1), put(1, 2, 3)]],
    ['the last write', [put(1, 0, 1), put(2, 2, 3), get(2, 4, 5)]],
    ['an object made again after a delete', [put(1, 0, 1), remove(2, 3), miss(4, 5), put(2, 6, 7), get(2, 8, 9)]],
    ['the new value and then the old, during a write', [put(1, 0, 1), put(2, 2, 9), get(2, 3, 4), get(1, 5, 6)]],
    ['the old value, if the read began before the write ended', [put(1, 0, 1), put(2, 2, 4), get(1, 3, 9)]],
    ['a write that began during the read', [put(1, 0, 1), get(2, 2, 5), put(2, 3, 9)]],
    ['either of two writes that overlapped', [put(1, 0, 3), put(2, 2, 5), get(1, 6, 7), get(2, 8, 9)]],
    ['either of a write and a delete that overlapped', [put(1, 0, 5), remove(2, 3), miss(6, 7), get(1, 8, 9)]],
    ['a failed write that never shows', [put(1, 0, 1), put(2, 2, 3, FAILED), get(1, 4, 5)]],
    ['a failed write that shows after a later one', [put(1, 0, 1, FAILED), put(2, 2, 3), get(1, 4, 5)]],
    ['an unanswered delete that shows late', [remove(0, 1, BROKEN), put(1, 2, 3), miss(4, 5)]],
    ['reads that fail during faults', [put(1, 0, 1), get(undefined, 2, 3, FAILED), get(undefined, 4, 5, BROKEN)]],
  ])('allows %s', (_, requests) => {
    expect(findings(requests)).toEqual([]);
  });

  it.each([
    ['lost', 'a miss after a write', [put(1, 0, 1), miss(2, 3)]],
    ['lost', 'a miss by a superseded delete', [remove(0, 1), put(1, 2, 3), miss(4, 5)]],
    ['lost', 'a miss by a delete that has yet to begin', [put(1, 0, 1), miss(2, 3), remove(4, 5, FAILED)]],
    ['lost', 'a miss beside a failed write', [put(1, 0, 1), put(2, 2, 3, FAILED), miss(4, 5)]],
    ['stale', 'an overwritten value', [put(1, 0, 1), put(2, 2, 3), get(1, 4, 5)]],
    ['stale', 'one overwritten while a slow write went on', [put(1, 1, 2), put(2, 3, 4), put(3, 0, 5), get(1, 6, 7)]],
    ['returned', 'a deleted value', [put(1, 0, 1), remove(2, 3), get(1, 4, 5)]],
    ['returned', 'one whose delete was answered 404', [put(1, 0, 1), remove(2, 3, { status: 404 }), get(1, 4, 5)]],
    ['garbled', 'a damaged body', [put(1, 0, 1), get('garbled', 2, 3)]],
    ['garbled', "another name's value", [put(1, 0, 1), put(2, 0, 1, { name: '/j' }), get(2, 2, 3)]],
    ['garbled', 'a value from the future', [put(1, 0, 1), get(2, 2, 3), put(2, 4, 5)]],
    ['served', 'a 5xx before the faults', [put(1, 0, 1, { ...FAILED, phase: 'load' })]],
    ['served', 'a broken read at the end', [get(undefined, 0, 1, { ...BROKEN, ...TOUR })]],
    ['served', 'a 4xx during the faults', [put(1, 0, 1, { status: 404 })]],
  ])('calls it %s: %s', (claim, _, requests) => {
    expect(findings(requests)).toEqual([claim]);
  });

  it('shows the read with the writes before it, and counts what had one right answer', () => {
    const requests = [put(1, 0, 1), put(2, 2, 4), get(1, 3, 4), get(1, 5, 6), put(3, 7, 8, FAILED)];
    const { checks, totals, failedRequests } = verdict(requests, { others: [] });
    expect(checks.stale.examples).toEqual([
      { text: '/k: 5..6 GET via A1: 200, w1', writes: ['0..1 PUT w1 via A1: 201', '2..4 PUT w2 via A1: 201'] },
    ]);
    expect(totals).toEqual({ acknowledged: 2, judged: 2, exactReads: 1, failed: 1, objects: 0 });
    expect(failedRequests).toEqual({ 'writes 503': 1 });
  });

  it('fails a run that proves nothing, or does not settle', () => {
    expect(findings([put(1, 0, 1, FAILED), put(2, 0, 1, { phase: 'load' })], { others: ENOUGH.slice(1) })).toEqual([
      'proven',
    ]);
    expect(findings([], { others: ENOUGH.slice(0, -1) })).toEqual(['proven']);
    expect(findings([], { unsettled: ['A has 3 pending'] })).toEqual(['settled']);
  });
});

describe('the judge of what the stores hold at the end', () => {
  const rewritten = [put(1, 0, 1), put(2, 2, 3)];
  const deleted = [put(1, 0, 1), remove(2, 3)];
  const raced = [put(1, 0, 3), put(2, 1, 2)];

  it.each([
    ['the last value on every home', rewritten, { a: 2, b: 2 }, []],
    ['a deleted object nowhere', deleted, {}, []],
    ['either side of a race on every home', raced, { a: 1, b: 1 }, []],
    ['no copy', rewritten, {}, ['lost']],
    ['an old value', rewritten, { a: 1, b: 1 }, ['stale']],
    ['a deleted object', deleted, { a: 1, b: 1 }, ['returned']],
    ['a home without it', rewritten, { a: 2 }, ['placed']],
    ['a leftover', rewritten, { a: 2, b: 2, c: 1 }, ['placed']],
    ['the right number of copies in the wrong places', rewritten, { a: 2, c: 2 }, ['placed']],
    ['a leftover of a deleted object', deleted, { c: 1 }, ['placed']],
    ['a name that nobody wrote', [], { a: 'garbled', b: 'garbled' }, ['garbled']],
    ['a side of a race on each home', raced, { a: 1, b: 2 }, ['agreed']],
    ['an instance that gives the other side', [...raced, get(2, 101, 102, TOUR)], { a: 1, b: 1 }, ['agreed']],
  ])('judges %s', (_, requests, copies, expected) => {
    expect(findings(requests, { copies })).toEqual(expected);
  });
});

it('knows a body only if it is whole', () => {
  const writes = [0, 1].map((id) => ({ id, method: 'PUT', size: 100 }));
  const [first, second] = writes.map(bodyOf);
  expect([first, second].map((text) => [text.length, valueIn(text, writes)])).toEqual([
    [100, 0],
    [100, 1],
  ]);
  for (const text of ['', second.slice(0, -1), `${second}x`, second.slice(0, 50) + first.slice(50)])
    expect(valueIn(text, writes)).toBe('garbled');
});

it('plans every kind of event, and no loss that the promise does not cover', () => {
  const seen = new Set();
  for (let seed = 1; seed <= 200; seed++) {
    const { setup, rounds } = planOf(seed);
    for (const round of rounds) {
      const kinds = round.flat().map(({ kind }) => kind);
      const losses = kinds.filter((kind) => ['backEmpty', 'backFromSnapshot', 'giveUp'].includes(kind));
      expect(losses.length).toBeLessThanOrEqual(setup.quorums.count > 1 ? 1 : 0);
      if (losses[0] === 'backFromSnapshot')
        expect(kinds.filter((kind) => kind !== 'kill' && kind !== 'restart')).toEqual(losses);
      const count = (pattern) => kinds.filter((kind) => pattern.test(kind)).length;
      const left = setup.ids.length + count(/grow/) - count(/shrink|drain|leaverDies|giveUp/);
      expect(left).toBeGreaterThanOrEqual(setup.quorums.count);
      for (const kind of kinds) seen.add(kind);
    }
  }
  expect(seen.size).toBe(17);
});
