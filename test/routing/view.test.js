import { expect, it } from 'vitest';
import { usableIds } from '../../src/routing/view.js';

const MEMBERS = {
  up: { healthy: true, draining: false },
  draining: { healthy: true, draining: true },
  down: { healthy: false, draining: false },
  both: { healthy: false, draining: true },
};

it.each([
  [['up', 'draining', 'down', 'both'], ['up'], ['up']],
  [['draining', 'down', 'both'], ['draining'], ['draining']],
  [['down', 'both'], ['down'], []],
  [['both'], ['both'], []],
])('of %j, keys go to %j under allDown: try, and to %j under reject', (ids, ...expected) => {
  const members = ids.map((id) => ({ id, ...MEMBERS[id] }));
  expect(['try', 'reject'].map((allDown) => [...usableIds(members, allDown)])).toEqual(expected);
});
