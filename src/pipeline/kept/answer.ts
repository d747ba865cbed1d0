import { answerOf } from '../../http/answers.js';
import type { ResponseHead } from '../../http/response-head.js';
import type { Refusal } from '../../routing/keeper.js';
import type { Upstream } from '../../routing/upstream.js';
import type { FanOut } from '../replication/subrequest.js';

/** Gives the client an answer of the proxy's own. */
export function answerWith({ pool, sink }: FanOut, refusal: Refusal): void {
  pool.counters.unserved.count(refusal.status);
  sink.fail({ ...refusal, quiet: refusal.status < 500 });
}

/** Passes on a store's refusal of a HEAD, with its challenges, as the answer to a request of another method. */
export function turnAway({ sink }: FanOut, refusal: ResponseHead, upstream: Upstream): void {
  const { head } = answerOf(refusal.status, '');
  for (let index = 0; index < refusal.count; index++)
    if (refusal.name(index).toLowerCase() === 'www-authenticate') head.add('WWW-Authenticate', refusal.value(index));
  sink.head(head, upstream);
  sink.end('');
}
