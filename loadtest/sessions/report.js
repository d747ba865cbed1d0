import { broken, isBad, list, mean, sum, time } from '../seeds/report.js';
import { CLAIMS, DOUBTS, EXCUSES } from './judge/claims.js';

/** A counter that is off may involve many sessions. The JSON has them all. */
const MOST_SESSIONS = 4;

/** Adds up the seeds' results, and keeps those that have a finding or could not finish. */
export function summarize(results) {
  const judged = results.filter(({ checks }) => checks);
  const total = (name) => sum(judged.map((result) => result[name]));
  const check = (name) => ({
    count: judged.reduce((all, { checks }) => all + checks[name].count, 0),
    chances: judged.reduce((all, { checks }) => all + checks[name].chances, 0),
    failedSeeds: judged.filter(({ checks }) => checks[name].count > 0).map(({ seed }) => seed),
    untestedSeeds: judged.filter(({ checks }) => checks[name].chances === 0).map(({ seed }) => seed),
  });
  const checks = Object.fromEntries(Object.keys(CLAIMS).map((name) => [name, check(name)]));
  return {
    passed: !results.some(isBad) && checks.kept.chances > 0,
    seeds: results.length,
    perSeed: { seconds: mean(judged, 'seconds'), cpuSeconds: mean(judged, 'cpuSeconds') },
    setups: sum(judged.map(({ setup }) => ({ [setup.redis]: 1, ...(setup.workers > 1 && { 'with workers': 1 }) }))),
    ...Object.fromEntries(['events', 'totals', 'moves', 'excuses', 'doubts'].map((name) => [name, total(name)])),
    checks,
    failures: results.filter(isBad),
  };
}

export function formatSummary({ seeds, perSeed, setups, events, totals, moves, excuses, doubts, checks, failures }) {
  const count = (name) => totals[name] ?? 0;
  const named = (texts, counts) =>
    Object.entries(texts).map(([name, text]) => `  ${time(counts[name] ?? 0)}  ${name}: ${text}`);
  const unfinished = failures.filter(({ error }) => error).map(({ seed }) => seed);
  return [
    ...failures.flatMap(formatFailure),
    `Seeds: ${seeds} (${list(setups)}). Each took ${perSeed.seconds} s, and ${perSeed.cpuSeconds} s of CPU`,
    `Events: ${list(events)}`,
    `Sessions: ${count('sessions')}. Requests: ${count('requests')}, of which ${count('failed')} failed and ` +
      `${count('standIn')} had a stand-in`,
    `Requests whose loss would have been excused: ${count('excusable')}, and ${count('excusableInRedisFaults')} of ` +
      `the ${count('inRedisFaults')} during faults of Redis`,
    `Moves, by how the holder was gone: ${list(moves)}`,
    'Excused:',
    ...named(EXCUSES, excuses),
    `Counters: ${count('counters')}, of which ${count('exactCounters')} had to be exact. Requests in doubt:`,
    ...named(DOUBTS, doubts),
    '',
    ...Object.entries(checks).map(([name, check]) => formatCheck(CLAIMS[name], check)),
    ...(unfinished.length > 0 ? [`FAILED    Seeds that could not finish: ${unfinished.join(' ')}`] : []),
  ].join('\n');
}

function formatCheck(claim, { count, chances, failedSeeds, untestedSeeds }) {
  if (count > 0) return `FAILED    ${claim} (${count}, in seeds ${failedSeeds.join(' ')})`;
  if (chances === 0) return `UNTESTED  ${claim} (nothing happened that could have broken it)`;
  const untested = untestedSeeds.length > 0 ? `, none in ${untestedSeeds.length} of the seeds` : '';
  return `ok        ${claim} (${chances} chances${untested})`;
}

function formatFailure(result) {
  const { seed, setup, timeline = [], checks, error, logs } = result;
  const pools = Object.entries(setup?.pools ?? {}).map(
    ([name, { discovered }]) => `${name} ${discovered ? 'discovered' : 'listed'}`,
  );
  const example = (name) => (one) => [
    `  ${name}: ${one.text}`,
    ...one.sessions.slice(0, MOST_SESSIONS).flatMap(formatSession),
  ];
  return [
    `Seed ${seed}${setup ? `: Redis ${setup.redis}, workers ${setup.workers}, ${pools.join(', ')}` : ''}`,
    ...(logs ? [`  Logs: ${logs}`] : []),
    ...timeline.map(({ at, text }) => `  ${time(at)}  ${text}`),
    ...(error ? [`  It could not finish: ${error}`] : []),
    ...broken(result).flatMap((name) => checks[name].examples.flatMap(example(name))),
    '',
  ];
}

function formatSession({ name, steps }) {
  let key;
  const line = ({ request, kind, gone, excuse, doubt }) => {
    const { start, end, life, method, status, upstream = '-', reached, known } = request;
    const tried = reached.filter((id) => id !== upstream);
    const notes = [
      ['lost', 'returned'].includes(kind) ? kind.toUpperCase() : kind,
      gone ?? excuse,
      tried.length > 0 && `tried ${tried.join(' ')}`,
      known === false && kind !== 'first' && 'unknown there',
      request.key && request.key !== key && `key ${request.key}`,
      doubt && `count in doubt: ${doubt}`,
    ];
    key = request.key ?? key;
    const took = `+${end - start}`.padEnd(5);
    return `    ${time(start)} ${took} ${life} ${method.padEnd(4)} ${status} ${upstream}  ${notes.filter(Boolean).join(', ')}`;
  };
  return [`    ${name}:`, ...steps.map(line)];
}
