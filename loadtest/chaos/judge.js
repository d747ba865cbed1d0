import { PATIENCE_MS } from './configs.js';
import { isExcused } from './judge-spells.js';
import { isIdempotent } from './requests.js';

const MAX_REPLAY = 64 * 1024;
/** Just after a kill, the proxy may still take a pooled connection whose close it has yet to read. */
const NOTICE_MS = 250;

/** Holds every request against the evidence. Returns the counts of what happened, and of the failures it allows. */
export function judge(records, { journal, access, errors }, { faults, spells, offers }, checks) {
  const counts = {
    verified: {},
    overTls: {},
    unframed: { whole: 0, cut: 0 },
    refused: { 503: 0, close: 0 },
    cancelled: 0,
    retried: 0,
    allowed: {
      'non-idempotent': 0,
      'response begun': 0,
      'body over 64 KiB': 0,
      'held by its session': 0,
      'pipelined behind those': 0,
    },
    allowedBy: { kill: 0, freeze: 0 },
  };
  for (const record of records) {
    const { kind, path, result } = record;
    const entries = journal.get(path) ?? [];
    const deliveries = entries.filter(({ event }) => event === 'delivered');
    const logged = access.get(path);
    const fail = (check) => checks.fail(check, describe(record, logged, entries, faults, spells));

    if (deliveries.length > 1 && !isIdempotent(record)) fail('once');
    if (result === 'ok') {
      counts.verified[kind] = (counts.verified[kind] ?? 0) + 1;
      if (record.secure) counts.overTls[kind] = (counts.overTls[kind] ?? 0) + 1;
      if (record.unframed) counts.unframed.whole++;
      if (deliveries.length === 0) fail('integrity');
      if (deliveries.length > 1) counts.retried++;
    } else if (result === 'cancelled') counts.cancelled++;
    else if (result === 'corrupt') fail('integrity');
    else if (result === 'hung') fail('hangs');
    else if (result === 'stranded' && deliveries.length === 0) counts.allowed['pipelined behind those']++;
    else if (isExcused(record, logged, deliveries, { faults, spells })) counts.refused[record.refusal]++;
    else {
      const fault = causeOf(record, logged, entries, faults);
      const reason = whyNotRetried(record, logged) ?? whyHeld(record, offers);
      if (!fault) fail('blame');
      if (!reason) fail('retries');
      if (!fault || !reason) continue;
      counts.allowed[reason]++;
      counts.allowedBy[fault]++;
      if (record.unframed && fault === 'kill') counts.unframed.cut++;
    }
  }
  for (const error of errors) checks.fail('log', JSON.stringify(error));
  return counts;
}

/**
 * The kind of fault that struck this request's upstream while it was there, if it ended as such a fault ends one. The
 * access log names the upstream, since one that is frozen or dying cannot journal what it is sent.
 */
function causeOf({ began, ended }, logged, entries, faults) {
  const cut = entries.find(({ event, upstream }) => event === 'cut' && upstream === logged?.upstream);
  const until = Math.min(ended, cut?.time ?? ended);
  const struck = faults.filter(({ upstream, from }) => upstream === logged?.upstream && from <= until);
  const killed = struck.some(({ kind, to }) => kind === 'kill' && began <= to + NOTICE_MS);
  if (killed && [101, 200, 502].includes(logged.status)) return 'kill';
  // Freezes that follow each other closely leave an upstream no time to catch up in between.
  const frozen = struck
    .filter(({ kind }) => kind === 'freeze')
    .reduce((sum, { from, to }) => sum + Math.max(0, Math.min(to, ended) - Math.max(from, began)), 0);
  return frozen >= PATIENCE_MS / 2 && [101, 200, 504].includes(logged.status) ? 'freeze' : undefined;
}

function whyNotRetried(record, logged) {
  // Nothing was sent to an upstream that could not be reached, so any request can go to the next.
  if (record.detail.includes('could not be reached')) return undefined;
  if (logged?.status <= 200) return 'response begun';
  if (!isIdempotent(record)) return 'non-idempotent';
  return record.uploaded > MAX_REPLAY ? 'body over 64 KiB' : undefined;
}

/** Only a safe request goes to a stand-in while the holder of its session is not known to be gone. */
function whyHeld({ method, path, began, ended }, offers) {
  const poolOf = ({ pools }) => (path.startsWith('/side/') && pools?.side) || pools?.main;
  const sticky = offers.some((offer) => offer.from <= ended && offer.to >= began && poolOf(offer)?.affinity);
  return sticky && !['GET', 'HEAD', 'OPTIONS'].includes(method) ? 'held by its session' : undefined;
}

/** A request with its evidence, and the faults around it. Times are milliseconds since it began. */
function describe({ kind, secure, method, path, result, detail, began, ended }, logged, entries, faults, spells) {
  const story = [
    ...entries.map(({ event, upstream, time }) => `${event} at ${upstream} ${time - began}`),
    ...[...faults, ...spells]
      .filter(({ from, to }) => from <= ended && to >= began - PATIENCE_MS)
      .map((fault) => `${fault.kind} of ${fault.upstream ?? 'the proxy'} ${fault.from - began} to ${fault.to - began}`),
    `logged ${logged?.status} from ${logged?.upstream}`,
    `ended ${ended - began}`,
  ];
  return `${kind}${secure ? ' TLS' : ''} ${method} ${path}: ${detail ?? result} (${story.join('; ')})`;
}
