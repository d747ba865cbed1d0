import { PATIENCE_MS } from './configs.js';
import { KINDS } from './requests.js';

/** The least that a phase does. On a busy machine it runs over its time to get there. */
export const LEAST = { reloads: 25, kills: 10, freezes: 2 };

/** A run that met no trouble proves nothing. */
export function checkCoverage({ reloads, faults, counts }, checks) {
  const freezes = faults.filter(({ kind }) => kind === 'freeze');
  const whole = Object.keys(KINDS).filter((kind) => kind !== 'cancelled');
  const needs = [
    ...whole.map((kind) => [`verified ${kind} requests`, counts.verified[kind] ?? 0, 5]),
    ['cancelled requests', counts.cancelled, 5],
    ...Object.entries(reloads).flatMap(([phase, { applied, refused }]) => [
      [`configs applied in the ${phase} phase`, applied, LEAST.reloads],
      [`configs refused in the ${phase} phase`, refused, 3],
    ]),
    ['kills', faults.length - freezes.length, LEAST.kills],
    ['freezes that outlast the timeouts', freezes.filter(({ from, to }) => to - from > PATIENCE_MS).length, 1],
    ['requests that a fault made fail', counts.allowedBy.kill + counts.allowedBy.freeze, 1],
    ['requests that a retry saved', counts.retried, 1],
  ];
  for (const [what, count, least] of needs) {
    if (count < least) checks.fail('coverage', `${what}: ${count}, fewer than ${least}`);
  }
}
