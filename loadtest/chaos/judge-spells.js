import { PATIENCE_MS } from './configs.js';
import { isIdempotent } from './requests.js';
import { inSpell } from './spells.js';

/** Generous, for a busy machine, but short of any timeout of the proxy's. */
export const QUICK_MS = 2500;
/** A check or a request that met a fault may be reported a little after the upstream is back. */
const REPORT_MS = 1000;

/** Whether a spell excuses this failure. It must be a refusal, and a quick one. */
export function isExcused(record, logged, deliveries, { spells, faults }) {
  const { refusal, kind, began, ended } = record;
  if (!refusal || !inSpell(spells, record)) return false;
  // The proxy logs no request on a connection that it turns away.
  if (!logged) return deliveries.length === 0 && ended - began <= QUICK_MS;
  if (refusal !== '503') return false;
  // An upstream may have had it only if a fault then called for another attempt, which is what was refused.
  const met = faults.filter(({ from, back }) => from <= ended && began <= back);
  const lost = ({ upstream }) => isIdempotent(record) && met.some((fault) => fault.upstream === upstream);
  if (!deliveries.every(lost)) return false;
  const took = kind === 'pipelined' ? logged.ms : ended - began;
  const timeouts = met.filter(({ kind, from, to }) => kind === 'freeze' && to - from > PATIENCE_MS).length;
  const waited = PATIENCE_MS * Math.min(timeouts, Math.round(took / PATIENCE_MS));
  return took - waited <= QUICK_MS;
}

/** Holds each spell against the proxy's counter and its log. */
export function judgeSpells(records, { warnings }, { spells, faults }, checks) {
  for (const spell of spells) {
    const { kind, from, to, counted, crowdRefused, charged } = spell;
    const fail = (check, what) => checks.fail(check, `spell ${spells.indexOf(spell) + 1} (${kind}): ${what}`);
    const lines = warnings.filter(({ time }) => inSpell([spell], { began: time, ended: time }));
    const told = records.filter(({ refusal, began, ended }) => refusal === '503' && began >= from && ended <= to);
    const least = Math.max(1, told.length + crowdRefused);
    if (counted < least) fail('shortages', `${counted} counted, fewer than ${least}`);
    if (!lines.some(({ resource }) => resource === 'descriptors')) fail('shortages', 'nothing was logged');

    if (charged.length > 0) fail('innocence', `a 503 is counted against ${charged}`);
    for (const line of lines) if (blames(line, faults)) fail('innocence', JSON.stringify(line));
  }
}

function blames({ upstream, cause, time }, faults) {
  if (upstream === undefined || cause === 'not checked yet') return false;
  if (/EMFILE|too many open files/i.test(cause)) return true;
  return !faults.some((fault) => fault.upstream === upstream && fault.from <= time && time <= fault.back + REPORT_MS);
}
