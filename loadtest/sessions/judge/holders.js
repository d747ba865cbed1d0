// Whether a holder was gone, and whether an instance could know of it.
import { allListings, during, gapsBetween, lifeOf, listingsOf, SPREAD_MS } from './history.js';
import { loses, NEWS_MS, nobodyOutlived, reconnectedBy } from './redis.js';

/** The proxy's bounds of 5 s, less what its clock and its heartbeats may be ahead by. */
const BOUND_MS = 4500;
/** For a health check to find that a server is back. No log line says when a cut-off ends. */
const RISE_MS = 2000;

const inForce = (listings, span) => listings.filter(({ from, to }) => during(span, from, to));

function lacks(history, id, request) {
  const own = listingsOf(history, lifeOf(history, request.life).instance);
  return inForce(own, request).some(({ members }) => !(id in members));
}

/** The ports at which the instance of `span.life` may have sought `id` during `span`. */
export function portsOf(history, id, span) {
  const listings = lacks(history, id, span)
    ? allListings(history)
    : listingsOf(history, lifeOf(history, span.life).instance);
  const ports = inForce(listings, span).flatMap(({ members }) => members[id] ?? []);
  if (ports.length > 0) return ports;
  return [history.listings.findLast(({ members, from }) => id in members && from <= span.end)?.members[id]];
}

/** When no instance's config or DNS had `id`. */
function unlisted(history, id) {
  const spans = allListings(history).filter(({ members }) => id in members);
  return gapsBetween(spans.map(({ from, replaced }) => ({ from, to: replaced })));
}

/** `refusing`, `down` or `removed` if the holder was gone at some time during the request. */
export function whyGone(history, pool, id, request) {
  const ports = portsOf(history, id, request);
  const refusals = history.outages.filter(
    (one) => one.id === id && one.kind === 'refusing' && ports.includes(one.port),
  );
  if (refusals.some(({ from, to }) => during(request, from, to))) return 'refusing';

  // An instance that does not list the holder goes by the word of those that do.
  const hearsay = lacks(history, id, request);
  const isDown = (mark) => {
    if (mark.id !== id || mark.pool !== pool || (mark.life !== request.life && !hearsay)) return false;
    const refusal = history.outages.findLast((one) => one.id === id && one.from <= mark.from);
    const to = mark.kind === 'cutOff' ? Math.min(mark.to, (refusal?.to ?? mark.from) + RISE_MS) : mark.to;
    return during(request, mark.from - SPREAD_MS, to + (mark.life === request.life ? SPREAD_MS : NEWS_MS));
  };
  if (history.marks.some(isDown)) return 'down';

  // One that has left DNS keeps its sessions.
  if (history.pools[pool].discovered) return undefined;
  return unlisted(history, id).some(({ from, to }) => during(request, from, to)) ? 'removed' : undefined;
}

/** Why the instance of `request` may not have known of a holder that was there. */
export function whyUnknown(history, id, request) {
  if (!lacks(history, id, request)) return undefined;
  const life = lifeOf(history, request.life);
  const listings = allListings(history).filter(({ members }) => id in members);

  const firstHad = Math.min(
    ...listings.flatMap(({ instance, confirmed }) =>
      history.lives
        .filter((one) => one.instance === instance && one.to > confirmed)
        .map(({ ready }) => Math.max(ready, confirmed)),
    ),
  );
  const couldLearn = Math.max(firstHad, life.ready) + NEWS_MS;
  const outlasts = ({ from, to }) => from < couldLearn && during(request, from + BOUND_MS, to);
  if (silences(history).some(outlasts)) return 'holderOutOfReach';

  const refuses = (port) =>
    history.outages.some((one) => one.port === port && one.kind === 'refusing' && during(request, one.from, one.to));
  const knewOnlyOld = ({ from, to }) => {
    const heard = listings.filter(
      (one) => one.instance !== life.instance && one.confirmed + NEWS_MS < from && one.to > from,
    );
    return during(request, from, to) && heard.length > 0 && heard.every(({ members }) => refuses(members[id]));
  };
  if (silences(history).some(knewOnlyOld)) return 'holderOutOfReach';

  if (unlisted(history, id).some(({ from, to }) => during(request, from, to))) {
    const forgets = (fault) =>
      (loses(fault) || fault.refusedWrites) && fault.from < life.ready && nobodyOutlived(history, fault);
    const left = unlisted(history, id)[0].from;
    const mattered = (fault) => left <= reconnectedBy(fault) && (loses(fault) || left >= fault.from - NEWS_MS);
    return history.faults.some((fault) => forgets(fault) && mattered(fault)) ? 'holderForgotten' : undefined;
  }

  const gapsAfter = (grace) =>
    gapsBetween(
      listings.flatMap(({ instance, confirmed, replaced }) =>
        history.lives
          .filter((one) => one.instance === instance && one.to > confirmed)
          .map(({ ready, to }) => ({ from: Math.max(ready, confirmed), to: Math.min(to + grace, replaced) })),
      ),
    ).filter(({ from, to }) => during(request, from, to + SPREAD_MS));
  if (gapsAfter(BOUND_MS).length > 0) return 'holderUnlisted';

  const unsaid = (gap) => (fault) =>
    (fault.refusedWrites && fault.from < firstHad + NEWS_MS && reconnectedBy(fault) >= gap.from) ||
    (loses(fault) && fault.from < life.ready && reconnectedBy(fault) >= gap.from && nobodyOutlived(history, fault));
  return gapsAfter(0).some((gap) => history.faults.some(unsaid(gap))) ? 'holderForgotten' : undefined;
}

/** When the instances could not tell each other anything. Faults that follow closely are one. */
function silences({ faults }) {
  const spans = [];
  for (const fault of faults.filter(({ refusedWrites }) => refusedWrites)) {
    if (!(fault.from <= spans.at(-1)?.to)) spans.push({ from: fault.from });
    spans.at(-1).to = reconnectedBy(fault);
  }
  return spans;
}
