import { missStatuses } from '../../config/copies-schema.js';
import { preferenceList } from '../../placement/placement.js';
import type { Choice } from '../../routing/choice.js';
import type { ExchangeHost } from '../exchange.js';
import type { Request } from '../sides.js';
import type { RequestSink, ResponseSink } from '../sinks.js';
import { Read } from './read.js';
import { type FanOut, SingleAttempt } from './subrequest.js';
import { Write } from './write.js';

const REMOVALS = ['DELETE', 'PURGE'];
/** For a delete in a pool with handoff and no replicas. */
const STALL_MS = 2000;

/** The exchanges for a request whose object may be in several places, or nothing if a plain exchange will do. */
export function fanOutFor(
  choice: Choice,
  { head, client, logins, sparing }: Request,
  sink: ResponseSink,
  host: ExchangeHost,
): RequestSink | undefined {
  const { pool } = choice;
  const { config, handoff, layout } = pool;
  const { replicas } = config;
  const reads = (head.method === 'GET' || head.method === 'HEAD') && head.length === 0;
  const removes = REMOVALS.includes(head.method);
  const replicated = replicas?.writeMethods.includes(head.method) === true;
  if (!choice.keyed || head.upgrade || !(reads || removes || replicated)) return undefined;

  const count = replicas && (reads || replicated) ? replicas.count : 1;
  const current = preferenceList(layout, choice.hash, count).map((index) => pool.upstreams[index]);
  if (current.length === 0) return undefined;
  if (!replicas) {
    // Slow start or load may send this key past its owner.
    choice.begin();
    if (reads) current.pop();
    if (choice.upstream && !current.includes(choice.upstream)) current.push(choice.upstream);
  }
  const earlier = handoff && (reads || removes) ? handoff.previous(choice, count, current, removes) : [];
  const previous = earlier.filter((upstream) => handoff?.answers(upstream));
  if (removes)
    for (const upstream of earlier) if (!previous.includes(upstream)) handoff?.missedDelete(choice, upstream);
  if (!(replicas && (reads || replicated)) && current.length + previous.length === 1) return undefined;

  const fanOut: FanOut = {
    pool,
    request: { head: head.clone(), client, logins, sparing },
    sink,
    host,
    miss: missStatuses(config),
  };
  if (reads) {
    const ways = replicas ? current.map((one) => new SingleAttempt(pool, one)) : [choice];
    return new Read(fanOut, ways, previous, replicas?.readQuorum ?? 1);
  }
  return new Write(fanOut, {
    replicas: current,
    quorum: replicas && replicated ? replicas.writeQuorum : current.length,
    stallTimeout: replicas?.stallTimeout ?? STALL_MS,
    removes,
    previous,
    onPreviousFailed: (upstream) => handoff?.missedDelete(choice, upstream),
  });
}
