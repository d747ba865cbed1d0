import type { Keeper, ReadPlan } from '../../routing/keeper.js';
import { Deferred } from '../deferred.js';
import { Read } from '../replication/read.js';
import { type FanOut, SingleAttempt } from '../replication/subrequest.js';
import type { RequestSink } from '../sinks.js';
import { answerWith } from './answer.js';
import { placeName, upstreamAt } from './places.js';

/** Each but the first is needed only if the object has moved again, or its store has failed. */
const MOST_SEARCHES = 3;

/** A read that goes where the rebalancer says that the object is. */
export function keptRead(keeper: Keeper, fanOut: FanOut, target: string): RequestSink {
  let read: Read | undefined;
  let searches = 0;
  const deferred = new Deferred(
    fanOut.sink,
    () => void keeper.planRead(target).then(follow),
    () => {},
  );

  function follow({ places, quorum, basis }: ReadPlan): void {
    if (deferred.cancelled) return;
    const attempts = places.map((place) => new SingleAttempt(fanOut.pool, upstreamAt(fanOut.pool, place)));
    if (attempts.length === 0) {
      void search(basis, []);
      return;
    }
    read = new Read(fanOut, attempts, [], quorum, {
      onNothing: (missed, giveUp) => void search(basis, missed.map(placeName), missed.length >= quorum, giveUp),
      onStale: () => keeper.suspect(target),
    });
    deferred.handTo(read);
  }

  /** `giveUp` passes on what the stores have answered, which is a miss if `isMiss`. That says more than our own answer. */
  async function search(basis: string, missed: string[], isMiss = false, giveUp?: () => void): Promise<void> {
    const moved = { status: 503, message: 'the object moved while it was looked for' };
    const found = ++searches > MOST_SEARCHES ? moved : await keeper.locate(target, basis, missed);
    if (deferred.cancelled) return;
    const absent = 'places' in found && found.places.length === 0;
    if (giveUp && (absent ? isMiss : !('places' in found) && missed.length === 0)) return giveUp();
    read?.cancel(503);
    if (!('places' in found)) answerWith(fanOut, found);
    else if (absent) answerWith(fanOut, { status: fanOut.miss[0], message: 'there is no such object' });
    else follow(found);
  }

  return deferred;
}
