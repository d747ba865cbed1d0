/**
 * All that the judge knows of a run. Times are in milliseconds, and what has not ended ends at Infinity.
 *
 * pools     By name: { pinned, discovered }
 * lives     The instances' processes: { name, instance, from, ready, to, moved: { POOL: its counter at the end } }
 * listings  What an instance's config and DNS said, in order: { instance, members: { ID: port }, from, confirmed }
 * outages   The servers' faults: { id, port, kind: refusing | frozen | slow, from, to }
 * marks     What the instances' logs say: { life, pool, id, kind: down | cutOff, cause, from, to }
 * faults    Redis's, in order: { kind, from, to }, with the effects that redis-faults.js describes
 * drains    { id, from, known: when all instances showed it, to }
 * sessions  { name, pool, requests: [{ life, method, start, end, status, reached: [ID], last }] }
 *           An answered request also has { upstream, known, key, setCookie }
 * calm      When the last round of requests began
 */
export function emptyHistory(pools) {
  return { pools, lives: [], listings: [], outages: [], marks: [], faults: [], drains: [], sessions: [], calm: 0 };
}

/** For a change to reach every worker of an instance, on a busy machine. */
export const SPREAD_MS = 300;

/** Whether a request was open at some time from `from` to `to`. */
export const during = ({ start, end }, from, to) => start <= to && end >= from;

export const lifeOf = ({ lives }, name) => lives.find((life) => life.name === name);

/** An instance's listings, each with `replaced`, when the next was written, and `to`, when that was seen in force. */
export function listingsOf({ listings }, instance) {
  return listings
    .filter((listing) => listing.instance === instance)
    .map((listing, at, all) => ({
      ...listing,
      replaced: all[at + 1]?.from ?? Infinity,
      to: (all[at + 1]?.confirmed ?? Infinity) + SPREAD_MS,
    }));
}

export const allListings = (history) =>
  [...new Set(history.listings.map(({ instance }) => instance))].flatMap((name) => listingsOf(history, name));

/** The times between `spans`, from the first of them on. */
export function gapsBetween(spans) {
  const gaps = [];
  let covered;
  for (const { from, to } of spans.filter(({ from, to }) => from < to).sort((a, b) => a.from - b.from)) {
    if (from > covered) gaps.push({ from: covered, to: from });
    covered = Math.max(covered ?? to, to);
  }
  return covered < Infinity ? [...gaps, { from: covered, to: Infinity }] : gaps;
}
