import { missStatuses } from '../../config/copies-schema.js';
import { preferenceList } from '../../placement/placement.js';
import type { Choice } from '../../routing/choice.js';
import type { ConnectionPool } from '../connection-pool.js';
import type { Request, RequestSink, ResponseSink } from '../contracts.js';
import { Direct, type Journey } from './leg.js';
import { Read } from './read.js';
import { Write } from './write.js';

const REMOVALS = ['DELETE', 'PURGE'];
/** For a delete in a pool with handoff and no replicas. */
const STALL_MS = 2000;

/** The upstream half for a request whose object may be in several places, or nothing if a plain exchange will do. */
export function dispatchToCopies(
  choice: Choice,
  { head, peer, logins, sparing }: Request,
  sink: ResponseSink,
  connections: ConnectionPool,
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

  const journey: Journey = {
    pool,
    request: { head: head.clone(), peer, logins, sparing },
    sink,
    connections,
    miss: missStatuses(config),
  };
  if (reads) return new Read(journey, replicas ? current.map((one) => new Direct(pool, one)) : [choice], previous);
  return new Write(journey, {
    replicas: current,
    quorum: replicas && replicated ? replicas.writeQuorum : current.length,
    stallTimeout: replicas?.stallTimeout ?? STALL_MS,
    removes,
    previous,
    onPreviousFailed({ target, unreachable }) {
      handoff?.missedDelete(choice, target);
      if (unreachable) handoff?.unreachable(target);
    },
  });
}
