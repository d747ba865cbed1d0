import { PATIENCE_MS } from './configs.js';
import { KINDS } from './requests.js';

/** The least that a phase does. On a busy machine it runs over its time to get there. */
export const LEAST = { reloads: 25, kills: 10, freezes: 2 };

/** Whether the clients have yet to see something that takes luck. The storm goes on until they have. */
export function lacksLuck({ records, picky }) {
  const outcomes = [
    ({ unframed, result }) => unframed && (result === 'failed' || result === 'corrupt'),
    ({ refusal }) => refusal !== undefined,
  ];
  return !outcomes.every((seen) => records.some(seen)) || !picky.some(({ answered }) => answered);
}

/** A run that met no trouble proves nothing. */
export function checkCoverage({ reloads, faults, spells, counts, tls }, checks) {
  const freezes = faults.filter(({ kind }) => kind === 'freeze');
  const whole = Object.keys(KINDS).filter((kind) => kind !== 'cancelled');
  const needs = [
    ...whole.map((kind) => [`verified ${kind} requests`, counts.verified[kind] ?? 0, 5]),
    ...whole.map((kind) => [`verified ${kind} requests over TLS`, counts.overTls[kind] ?? 0, 1]),
    ['cancelled requests', counts.cancelled, 5],
    ...Object.entries(reloads).flatMap(([phase, { applied, refused }]) => [
      [`configs applied in the ${phase} phase`, applied, LEAST.reloads],
      [`configs refused in the ${phase} phase`, refused, 3],
    ]),
    ['kills', faults.length - freezes.length, LEAST.kills],
    ['freezes that outlast the timeouts', freezes.filter(({ from, to }) => to - from > PATIENCE_MS).length, 1],
    ['requests that a fault made fail', counts.allowedBy.kill + counts.allowedBy.freeze, 1],
    ['requests that a retry saved', counts.retried, 1],
    ['full handshakes', tls.full, 5],
    ['resumed handshakes', tls.resumed, 5],
    ['resumed handshakes with upstreams', tls.resumedUpstream, 1],
    ['certificates that clients were given', tls.certificates, 3],
    ['clients served that take one kind of key', tls.picky, 1],
    ...Object.entries(tls.broken).map(([how, count]) => [`broken handshakes (${how})`, count, 1]),
    ['verified bodies with no length', counts.unframed.whole, 1],
    ['bodies with no length that a kill cut', counts.unframed.cut, 1],
    ...Object.entries(spells.kinds).map(([kind, count]) => [`spells (${kind})`, count, 1]),
    ['requests that a spell refused', counts.refused[503] + counts.refused.close, 1],
    ['refusals of a crowd', spells.crowdRefused, 1],
    ['reloads that a spell put off', spells.putOff, 1],
  ];
  for (const [what, count, least] of needs) {
    if (count < least) checks.fail('coverage', `${what}: ${count}, fewer than ${least}`);
  }
}
