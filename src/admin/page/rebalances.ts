import { coloured, nameOf } from './colours.js';
import { arrange, badge, byId, counted, element, percent } from './dom.js';
import type { Rebalance, Transfer } from './types.js';

const MOST_NAMES = 3;
const MOST_TRANSFERS = 8;

let items = new Map<string, HTMLElement>();

/** The newest is unfolded. Items are kept, so those that the operator unfolds stay so. */
export function showRebalances(rebalances: readonly Rebalance[]): void {
  const next = new Map<string, HTMLElement>();
  for (const rebalance of rebalances) {
    const identity = `${rebalance.pool} ${rebalance.time} ${rebalance.to}`;
    next.set(identity, items.get(identity) ?? describe(rebalance, next.size === 0));
  }
  items = next;
  arrange(byId('rebalances'), [...items.values()]);
  byId('no-rebalances').hidden = items.size > 0;
}

function describe(rebalance: Rebalance, open: boolean): HTMLElement {
  const { time, reason, joined, left, reweighted, moved, exact, remappedKeys, activeKeys, transfers } = rebalance;
  const changes = [named(joined, 'joined'), named(left, 'left'), named(reweighted, 'reweighted')].filter(Boolean);
  const keys = `${remappedKeys.toLocaleString('en')} of ${counted(activeKeys, 'active key')}`;
  const summary = element(
    'summary',
    '',
    element('time', 'quiet', new Date(time).toLocaleString()),
    badge(reason, reason === 'health' ? 'warn' : ''),
    element('strong', '', changes.join('; ') || 'Placement changed'),
    ` · ${exact ? '' : 'about '}${percent(moved)} moved, ${keys}`,
  );
  const listed = transfers.slice(0, MOST_TRANSFERS);
  const details = element('details', '', summary, ...listed.map((one) => transferLine(one, listed[0].share)));
  if (listed.length < transfers.length) {
    const rest = listed.reduce((share, transfer) => share - transfer.share, moved);
    details.append(element('p', 'quiet', `Another ${percent(rest)} moved in smaller transfers.`));
  }
  details.open = open;
  return element('li', '', details);
}

function named(ids: readonly string[], verb: string): string {
  if (ids.length === 0) return '';
  return `${ids.slice(0, MOST_NAMES).join(', ')}${ids.length > MOST_NAMES ? ' and others' : ''} ${verb}`;
}

function transferLine({ from, to, share }: Transfer, largest: number): HTMLElement {
  const bar = coloured(element('div', 'fill'), to);
  bar.style.width = percent(share / largest);
  return element(
    'div',
    'transfer',
    nameOf(from),
    '→',
    nameOf(to),
    element('div', 'track', bar),
    element('span', 'number', percent(share)),
  );
}
