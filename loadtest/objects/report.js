import { broken, isBad, list, mean, sum, time } from '../seeds/report.js';
import { CLAIMS } from './judge.js';

function traitsOf({ stores, quorums, state, instances, workers, rebalancer }) {
  const place = state === 'file' ? 'without Redis' : `${instances.length > 1 ? 'several' : 'one'} on Redis`;
  const traits = [
    stores,
    `count of ${quorums.count}`,
    place,
    workers > 1 && 'with workers',
    !rebalancer && 'no rebalancer',
  ];
  return Object.fromEntries(traits.filter(Boolean).map((trait) => [`${trait}:`, 1]));
}

/** Adds up the seeds' results, and keeps those that have a finding or could not finish. */
export function summarize(results) {
  const judged = results.filter(({ checks }) => checks);
  const total = (name) => sum(judged.map((result) => result[name]));
  const check = (name) => ({
    count: judged.reduce((all, { checks }) => all + checks[name].count, 0),
    failedSeeds: judged.filter(({ checks }) => checks[name].count > 0).map(({ seed }) => seed),
  });
  return {
    passed: !results.some(isBad),
    seeds: results.length,
    perSeed: { seconds: mean(judged, 'seconds'), cpuSeconds: mean(judged, 'cpuSeconds') },
    setups: sum(judged.map(({ setup }) => traitsOf(setup))),
    ...Object.fromEntries(['events', 'totals', 'failedRequests'].map((name) => [name, total(name)])),
    checks: Object.fromEntries(Object.keys(CLAIMS).map((name) => [name, check(name)])),
    failures: results.filter(isBad),
  };
}

export function formatSummary({ seeds, perSeed, setups, events, totals, failedRequests, checks, failures }) {
  const count = (name) => totals[name] ?? 0;
  const unfinished = failures.filter(({ error }) => error).map(({ seed }) => seed);
  const verdict = ([name, { count, failedSeeds }]) =>
    count > 0 ? `FAILED    ${CLAIMS[name]} (${count}, in seeds ${failedSeeds.join(' ')})` : `ok        ${CLAIMS[name]}`;
  return [
    ...failures.flatMap(formatFailure),
    `Seeds: ${seeds} (${list(setups)}). Each took ${perSeed.seconds} s, and ${perSeed.cpuSeconds} s of CPU`,
    `Events: ${list(events)}`,
    `Acknowledged writes and deletes: ${count('acknowledged')}`,
    `Judged reads: ${count('judged')}, of which ${count('exactReads')} had only one right answer`,
    `Failed requests: ${count('failed')} (${list(failedRequests)})`,
    `Names looked for in the stores: ${count('objects')}`,
    '',
    ...(unfinished.length < seeds ? Object.entries(checks).map(verdict) : []),
    ...(unfinished.length > 0 ? [`FAILED    Seeds that could not finish: ${unfinished.join(' ')}`] : []),
  ].join('\n');
}

function formatSetup({ stores, quorums, replicas, state, instances, workers, key, handoff = 'off', rate }) {
  const copies = replicas ? `replicas ${Object.values(quorums).join('/')}` : 'no replicas';
  return `${stores}, ${copies}, ${instances.length} on ${state}, workers ${workers}, ${key}, handoff ${handoff}, ${rate}`;
}

function formatFailure(result) {
  const { seed, setup, timeline = [], checks, error, logs } = result;
  const example = (name) => (one) => [`  ${name}: ${one.text}`, ...one.writes.map((line) => `      ${line}`)];
  return [
    `Seed ${seed}${setup ? `: ${formatSetup(setup)}` : ''}`,
    ...(logs ? [`  Logs: ${logs}`] : []),
    ...timeline.map(({ at, text }) => `  ${time(at)}  ${text}`),
    ...(error ? [`  It could not finish: ${error}`] : []),
    ...broken(result).flatMap((name) => checks[name].examples.flatMap(example(name))),
    '',
  ];
}
