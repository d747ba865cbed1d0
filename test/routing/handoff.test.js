import { expect, it } from 'vitest';
import { Jump } from '../../src/placement/jump.js';
import { layoutOf } from '../../src/placement/placement.js';
import { Handoff, MAX_MISSED } from '../../src/routing/handoff.js';
import { steadyNow } from '../../src/routing/slow-start.js';

const keyOf = (number) => ({ identity: String(number), hashFor: () => number });

it('never asks for a deleted object again, however many deletes a previous owner misses', () => {
  const [a, b] = ['a', 'b'].map((id) => ({ id, weight: 1, site: `${id} 80` }));
  const earlier = { until: steadyNow() + 3_600_000, serial: 1, layout: layoutOf(new Jump([a, b])), upstreams: [a, b] };
  const handoff = new Handoff();
  const asked = (number) => new Set(handoff.previous(keyOf(number), 2, [], false));
  handoff.update([earlier], new Set());

  for (let number = 0; number < MAX_MISSED; number++) handoff.missedDelete(keyOf(number), a);
  expect([asked(0), asked(MAX_MISSED)]).toEqual([new Set([b]), new Set([a, b])]);

  handoff.missedDelete(keyOf(MAX_MISSED), a);
  expect([asked(0), asked(MAX_MISSED)]).toEqual([new Set([b]), new Set([b])]);
  const deletedFrom = handoff.previous(keyOf(MAX_MISSED + 1), 2, [], true);
  expect(new Set(deletedFrom)).toEqual(new Set([a, b]));

  handoff.update([{ ...earlier, until: earlier.until + 1 }], new Set());
  expect(asked(0)).toEqual(new Set([b]));

  handoff.update([{ ...earlier, serial: 2 }, earlier], new Set());
  expect(asked(0)).toEqual(new Set([a, b]));
});

it('asks nobody by a layout whose window has ended, even before a view says so', () => {
  const a = { id: 'a', weight: 1 };
  const handoff = new Handoff();
  handoff.update([{ until: steadyNow() - 1, serial: 1, layout: layoutOf(new Jump([a])), upstreams: [a] }], new Set());
  expect(handoff.previous(keyOf(1), 1, [], false)).toEqual([]);
});
