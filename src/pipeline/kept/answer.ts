import type { Refusal } from '../../routing/keeper.js';
import type { FanOut } from '../replication/subrequest.js';

/** Gives the client an answer of the proxy's own. */
export function answerWith({ pool, sink }: FanOut, refusal: Refusal): void {
  pool.counters.unserved.count(refusal.status);
  sink.fail({ ...refusal, quiet: refusal.status < 500 });
}
