import { CLAIMS } from './claims.js';
import { drainsDuring, failedToSpread, hadNoChoice, whyUndrained } from './drains.js';
import { during } from './history.js';
import { follow } from './session.js';
import { isGroundless } from './verdicts.js';

const MOST_EXAMPLES = 3;

const add = (counts, name) => {
  counts[name] = (counts[name] ?? 0) + 1;
};

/** Holds a history against the claims. A claim's `chances` are the times that it could have been broken. */
export function judge(history) {
  const checks = Object.fromEntries(Object.keys(CLAIMS).map((name) => [name, { chances: 0, count: 0, examples: [] }]));
  const verdict = { checks, totals: {}, moves: {}, excuses: {}, doubts: {} };
  const fail = (name, text, shown = []) => {
    if (checks[name].count++ >= MOST_EXAMPLES) return;
    checks[name].examples.push({ text, sessions: shown.map(({ name, pool, steps }) => ({ name, pool, steps })) });
  };
  const sessions = history.sessions.map((session) => ({ ...session, steps: follow(history, session) }));
  for (const session of sessions) {
    for (const step of session.steps) tally(history, step, verdict);
    judgeSession(session, checks, fail);
    judgeArrivals(history, session, verdict, fail);
  }
  for (const life of history.lives)
    for (const pool of Object.keys(history.pools)) judgeCounter(life, pool, sessions, verdict, fail);
  for (const drain of history.drains)
    if (failedToSpread(history, drain)) fail('drained', `The drain of ${drain.id} never reached every instance`);
  checks.marked.chances = history.marks.length;
  for (const mark of history.marks.filter((one) => isGroundless(history, one)))
    fail('marked', `${mark.life} marked ${mark.id} down in pool ${mark.pool} at ${mark.from} ms: ${mark.cause}`);
  return verdict;
}

function tally(history, { request, kind, gone, excuse, doubt, exposed }, { totals, moves, excuses, doubts }) {
  add(totals, 'requests');
  if (kind === 'first') add(totals, 'sessions');
  if (kind === 'failed' || kind === 'standIn') add(totals, kind);
  if (gone) add(moves, gone);
  if (excuse) add(excuses, excuse);
  if (doubt) add(doubts, doubt);
  if (exposed) add(totals, 'excusable');
  if (!history.faults.some(({ from, to }) => during(request, from, to))) return;
  add(totals, 'inRedisFaults');
  if (exposed) add(totals, 'excusableInRedisFaults');
}

function judgeSession(session, checks, fail) {
  const { name, pool, steps } = session;
  const tested = steps.filter(({ kind, exposed }) => ['held', 'lost', 'returned'].includes(kind) && !exposed);
  checks.kept.chances += tested.length;
  checks.stays.chances += tested.filter(({ hasFormer }) => hasFormer).length;
  // What follows a session's first loss may be only its echo.
  const wrong = steps.find(({ kind }) => kind === 'lost' || kind === 'returned');
  if (wrong) {
    const { request, holder, kind } = wrong;
    const text = `${name} of pool ${pool} went from ${holder} to ${request.upstream}`;
    fail(kind === 'lost' ? 'kept' : 'stays', `${text}, through ${request.life} at ${request.start} ms`, [session]);
  }
  const last = steps.filter(({ request }) => request.last);
  checks.served.chances += last.length;
  const refused = last.filter(({ kind }) => kind === 'failed');
  // A busy machine can make any one request time out.
  if (refused.some(({ request }) => request.status !== 504) || refused.length > 1)
    fail('served', `${name} of pool ${pool} got ${refused[0].request.status}`, [session]);
}

function judgeArrivals(history, session, { checks, excuses }, fail) {
  for (const { request, kind, doubt } of session.steps) {
    if (kind !== 'first' && (kind !== 'moved' || doubt)) continue;
    for (const drain of drainsDuring(history, request)) {
      const excuse = whyUndrained(history, drain, request);
      if (!excuse) checks.drained.chances++;
      if (request.upstream !== drain.id || hadNoChoice(history, session.pool, request)) continue;
      if (excuse) add(excuses, excuse);
      else fail('drained', `${request.life} gave ${session.name} to ${drain.id} at ${request.start} ms`, [session]);
    }
  }
}

function judgeCounter(life, pool, sessions, { checks, totals }, fail) {
  const matters = ({ request, counts, doubt }) => request.life === life.name && (counts > 0 || doubt);
  const involved = sessions.filter((session) => session.pool === pool && session.steps.some(matters));
  const steps = involved.flatMap((session) => session.steps.filter(matters));
  const least = steps.filter(({ doubt }) => !doubt).length;
  const counter = life.moved[pool] ?? 0;
  checks.counted.chances += least;
  add(totals, 'counters');
  if (least === steps.length) add(totals, 'exactCounters');
  if (counter >= least && counter <= steps.length) return;
  const seen = least === steps.length ? least : `${least} to ${steps.length}`;
  fail('counted', `${life.name} counted ${counter} moves in pool ${pool}, and its clients saw ${seen}`, involved);
}
