import { ANCHOR } from '../plan.js';
import { during, lifeOf } from './history.js';
import { whyGone } from './holders.js';
import { loses, NEWS_MS, nobodyOutlived, reconnectedBy, writtenBackBy } from './redis.js';

/** The drains that every instance knew of throughout a request. */
export function drainsDuring({ drains }, { start, end }) {
  return drains.filter(({ known, to }) => known <= start && end < to);
}

/** Whether the pool had nothing but draining upstreams to offer. */
export function hadNoChoice(history, pool, request) {
  return request.reached.includes(ANCHOR) || whyGone(history, pool, ANCHOR, request) !== undefined;
}

/** Why the instance of `request` may not have known of a drain that all once knew. */
export function whyUndrained(history, drain, request) {
  const life = lifeOf(history, request.life);
  if (life.ready <= drain.known) return undefined;
  const before = history.faults.filter(({ from }) => from <= life.ready);
  const took = (fault) => loses(fault) && fault.to >= drain.from && fault.lostSince <= drain.known;
  if (before.some((fault) => took(fault) && nobodyOutlived(history, fault))) return 'drainForgotten';
  const hid = (fault) =>
    took(fault)
      ? request.start <= writtenBackBy(history, fault.to)
      : fault.away && during(request, fault.from, reconnectedBy(fault));
  return before.some(hid) ? 'drainOutOfReach' : undefined;
}

/** Whether a drain had every chance to reach all instances, and did not. */
export function failedToSpread(history, drain) {
  const end = Math.min(drain.to, history.calm);
  if (drain.known <= end || writtenBackBy(history, drain.from) > end) return false;
  // The instance that took it may have ended before Redis had it.
  const isNear = (fault) => fault.from <= drain.from + NEWS_MS && reconnectedBy(fault) >= drain.from;
  const endedSoon = ({ to }) => to >= drain.from && to <= writtenBackBy(history, drain.from);
  const forgot = (fault) => loses(fault) && fault.to >= drain.from && nobodyOutlived(history, fault);
  if (history.faults.some(forgot)) return false;
  return !(history.faults.some(isNear) && history.lives.some(endedSoon));
}
