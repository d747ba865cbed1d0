import { nameOf } from './colours.js';
import { badge, byId, counted, element, fill } from './dom.js';
import type { Pool, Rebalancer, Store } from './types.js';

/** What remains for the pool's rebalancer to do. */
export function showObjects({ rebalancer }: Pool): void {
  byId('objects').hidden = !rebalancer;
  if (!rebalancer) return;
  const { pending, reason = 'Every object is at its homes', stores } = rebalancer;
  const verdict = pending > 0 ? badge(`${pending.toLocaleString('en')} pending`, 'warn') : badge('in place', 'good');
  fill(byId('pending'), verdict, reason);
  fill(byId('progress'), progressOf(rebalancer));
  fill(byId('stores'), ...stores.filter(({ up, leaving }) => leaving || !up).map(describeStore));
  fill(byId('conflicts'), ...describeConflicts(rebalancer));
}

function progressOf({ copied, removed, owed, left }: Rebalancer): string {
  return [
    `Copies: ${copied.toLocaleString('en')} made, ${removed.toLocaleString('en')} removed`,
    `${counted(left, 'object')} to visit`,
    `${counted(owed, 'key')} owed`,
  ].join(' · ');
}

function describeStore({ id, address, up, leaving }: Store): HTMLElement {
  const line = element('p', '', nameOf(id), ' ');
  if (leaving) line.append(badge('leaving', 'warn'));
  if (!up) line.append(badge('down', 'bad'));
  const advice = up ? 'Keep it running until it goes from this list.' : 'Bring it back, or else give it up.';
  line.append(element('span', 'quiet', leaving ? `${address} may still hold objects. ${advice}` : address));
  return line;
}

function describeConflicts({ conflicts, examples }: Rebalancer): HTMLElement[] {
  if (conflicts === 0) return [];
  const shown = examples.length < conflicts ? ` Showing ${examples.length}.` : '';
  return [
    element('p', '', badge(counted(conflicts, 'conflict'), 'bad'), `Every copy is kept.${shown}`),
    ...examples.map(({ target, why }) => element('p', '', element('code', '', element('bdi', '', target)), `: ${why}`)),
  ];
}
