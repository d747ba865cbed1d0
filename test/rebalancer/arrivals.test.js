import { expect, it } from 'vitest';
import { Arrivals } from '../../src/control/rebalancer/arrivals.js';

const chartOf = (signature, layouts, goal) => ({ own: { signature }, layouts: Array(layouts), atlas: { goal } });

it('knows what awaits a move only while it has followed all of that move', () => {
  const arrivals = new Arrivals();
  const [inherited, next, third] = [chartOf('a', 2, 'a'), chartOf('b', 3, 'b'), chartOf('c', 2)];
  const awaited = (chart) => ['one', 'two'].filter((name) => arrivals.awaits(chart, name));
  expect(awaited(next)).toEqual([]);
  arrivals.begin(inherited);
  expect(awaited(inherited)).toEqual([]);
  arrivals.note(next, 'one');
  expect([awaited(next), awaited(third)]).toEqual([['two'], ['one', 'two']]);
  expect([awaited(chartOf('c', 1)), awaited(inherited)]).toEqual([[], ['one', 'two']]);
  arrivals.end();
  expect(awaited(third)).toEqual([]);
});
