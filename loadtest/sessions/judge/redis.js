// What Redis could give, and when.
import { during, lifeOf } from './history.js';

/** For an instance to notice that Redis is back: a pause between connections, a heartbeat, and a time-out. */
export const RECONNECT_MS = 2500;
/** For news to pass from one instance to another. */
export const NEWS_MS = 1500;
/** The 5 s that are promised, and one for a busy machine. */
const WRITE_BACK_MS = 6000;

export const loses = (fault) => fault.lostSince !== undefined;
export const reconnectedBy = (fault) => fault.to + RECONNECT_MS;

/** When what was owed to Redis at `time` must be there. Another fault meanwhile starts the wait again. */
export function writtenBackBy({ faults }, time) {
  let by = time + WRITE_BACK_MS;
  for (const { from, to } of faults) if (from < by) by = Math.max(by, to + WRITE_BACK_MS);
  return by;
}

/** Whether no instance ran through a fault and for long enough after it to put back what it knew. */
export function nobodyOutlived({ lives }, fault) {
  return !lives.some(({ ready, to }) => ready < fault.from && to > reconnectedBy(fault));
}

/** Whether a move that `request` made may have reached no other instance. */
export function goesUntold({ faults }, request) {
  return faults.some((fault) => fault.refusedWrites && during(request, fault.from - NEWS_MS, reconnectedBy(fault)));
}

const touches = ({ only, spared }, key) => (only ? only.has(key) : !spared?.has(key));

/**
 * Why the instance of `request` may not have the pin, or undefined if it must.
 * A pin is { key, made: the request that made or moved it, earlier: the key's other holders,
 * servedBy: when each life first served it }.
 */
export function whyBlind(history, pin, request) {
  if (pin.servedBy.has(request.life)) return undefined;
  const moved = pin.earlier.length > 0;
  const gaps = [];
  for (const fault of history.faults) {
    if (fault.from > request.end) break;
    // A move is not safe until the others have heard of it.
    const unwritten = fault.refusedWrites && during(pin.made, fault.from - (moved ? NEWS_MS : 0), reconnectedBy(fault));
    const unsaved = pin.made.end >= fault.lostSince || gaps.some((end) => end >= fault.lostSince);
    const unheard = loses(fault) && moved && during(pin.made, fault.from - NEWS_MS, fault.to);
    const lost = loses(fault) && touches(fault, pin.key) && pin.made.start <= fault.to && unsaved;
    if (unwritten || unheard || lost) gaps.push(restoredAt(history, pin, fault));
  }
  if (gaps.some((end) => request.start <= end)) {
    const isKnown = [...pin.servedBy.keys()].some((name) => lifeOf(history, name).to > request.start);
    return isKnown ? 'pinOutOfReach' : 'pinForgotten';
  }
  // One that starts while a Cluster lacks a node may take longer to connect than it waits.
  const connecting = request.start < lifeOf(history, request.life).ready + RECONNECT_MS;
  const isAway = (fault) =>
    fault.away && (connecting || touches(fault, pin.key)) && during(request, fault.from, reconnectedBy(fault));
  return history.faults.some(isAway) ? 'pinOutOfReach' : undefined;
}

/** When a pin that Redis lacked after `fault` must be there again: never, if all who knew it ended too soon. */
function restoredAt(history, pin, fault) {
  const due = writtenBackBy(history, fault.to);
  const times = [...pin.servedBy].map(([name, at]) => {
    const by = at > due ? writtenBackBy(history, at) : due;
    return lifeOf(history, name).to > by ? by : Infinity;
  });
  return Math.min(...times);
}
