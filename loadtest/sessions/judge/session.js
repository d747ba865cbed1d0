// Follows one session from request to request.
import { during, SPREAD_MS } from './history.js';
import { whyGone, whyUnknown } from './holders.js';
import { goesUntold, whyBlind, writtenBackBy } from './redis.js';

/**
 * Gives a step for each request: { request, kind, holder: the one before it }.
 * `kind` is failed, first, held, standIn, moved (with `gone`), excused (with `excuse`), lost or returned.
 * `counts` is 1 if the instance must count a move. `doubt` says why it may or may not. `exposed` says that a loss would
 * have been excused, and `hasFormer` that the session had somewhere to return to.
 */
export function follow(history, session) {
  const trail = new Trail(history, session.pool);
  return session.requests.map((request) => ({ request, holder: trail.holder, counts: 0, ...trail.take(request) }));
}

class Trail {
  holder;
  #history;
  #pool;
  #pin;
  #former = new Set();
  /** The holders that different instances have for the key, and when they must agree. */
  #split;
  /** What may have moved the session since its last answer, unseen. */
  #unseen;
  /** Until then, an instance may hold a move that it could not tell Redis of, and that no answer showed. */
  #untoldUntil = -Infinity;

  constructor(history, pool) {
    this.#history = history;
    this.#pool = pool;
  }

  take(request) {
    const step = this.#take(request);
    const history = this.#history;
    const mayHaveMoved = step.kind === 'first' ? request.reached.length > 1 : this.#unseen?.request === request;
    if (history.pools[this.#pool].pinned && mayHaveMoved && goesUntold(history, request))
      this.#untoldUntil = writtenBackBy(history, request.end);
    return step;
  }

  #take(request) {
    if (this.holder === undefined) {
      if (request.status !== 200) return { kind: 'failed' };
      this.#settle(request);
      return { kind: 'first' };
    }
    const history = this.#history;
    const gone = whyGone(history, this.#pool, this.holder, request);
    const { pinned } = history.pools[this.#pool];
    const blind = pinned ? whyBlind(history, this.#pin, request) : undefined;
    const unknown = whyUnknown(history, this.holder, request);
    const excuse = blind ?? unknown;
    const step = { exposed: excuse !== undefined, hasFormer: this.#former.size > 0 };
    // The instance may go by an older pin, and count a move from there.
    if (
      (blind || this.#split || request.start <= this.#untoldUntil) &&
      (gone || unknown || this.#pin.earlier.some((id) => whyGone(history, this.#pool, id, request)))
    )
      step.doubt = 'blind';

    if (request.status !== 200 || this.#isStandIn(request)) {
      // A cookie changes only with an answer, but a pin may have moved.
      if (pinned && (gone || excuse)) this.#unseen = { gone, excuse, request };
      if (pinned && (gone || (excuse && !blind))) step.doubt ??= 'unanswered';
      return { ...step, kind: request.status === 200 ? 'standIn' : 'failed' };
    }
    Object.assign(step, this.#verdict(request, gone, excuse));
    if (step.kind !== 'held' && this.#unseen) step.doubt ??= 'unanswered';
    if (step.doubt) step.counts = 0;
    this.#noteSplit(request, step, blind);
    this.#settle(request);
    return step;
  }

  #verdict({ upstream, start }, goneNow, excuseNow) {
    if (upstream === this.holder) return { kind: 'held' };
    const gone = goneNow ?? this.#unseen?.gone;
    if (gone) return { kind: 'moved', gone, counts: 1 };
    const isSplit = this.#split?.holders.has(upstream) || start <= this.#untoldUntil;
    const excuse = isSplit ? 'pinSplit' : (excuseNow ?? this.#unseen?.excuse);
    // An instance that lacks the pin cannot know that it has moved anything.
    if (excuse) return { kind: 'excused', excuse, counts: excuse.startsWith('pin') ? 0 : 1 };
    return { kind: this.#former.has(upstream) ? 'returned' : 'lost', counts: 1 };
  }

  /** Another upstream answered a safe request that the holder had failed, and the client kept all that it had. */
  #isStandIn(request) {
    if (request.upstream === this.holder || request.method !== 'GET' || request.setCookie) return false;
    // Its pin may have moved unseen, to the upstream that it tried first.
    if (this.#unseen && request.reached.some((id) => id !== request.upstream)) return true;
    const holders = [this.holder, ...(this.#split?.holders ?? [])].filter((id) => id !== request.upstream);
    const broke = ({ id, kind, from }) =>
      id === this.holder && kind === 'refusing' && during(request, from, from + SPREAD_MS);
    return request.reached.some((id) => holders.includes(id)) || this.#history.outages.some(broke);
  }

  #noteSplit(request, { excuse }, blind) {
    const split = this.#split;
    // The first answer after the deadline shows which pin has won.
    if (request.key !== this.#pin.key || request.start > split?.until) this.#split = undefined;
    // An instance that lacks the pin only guesses where the session goes, even if its holder is gone.
    const guessed = blind !== undefined && request.upstream !== this.holder;
    const opens = guessed || (excuse === 'pinSplit' && !split);
    if (!opens || request.key !== this.#pin.key) return;
    const holders = new Set([...(split?.holders ?? []), this.holder, request.upstream]);
    this.#split = { holders, until: writtenBackBy(this.#history, request.end) };
  }

  #settle(request) {
    const { upstream, key, life } = request;
    if (upstream !== this.holder || key !== this.#pin.key) {
      if (this.holder !== undefined) this.#former.add(this.holder);
      this.#former.delete(upstream);
      const earlier = key === this.#pin?.key ? [...this.#pin.earlier, this.holder] : [];
      this.#pin = { key, made: request, earlier, servedBy: new Map() };
    }
    if (!this.#pin.servedBy.has(life)) this.#pin.servedBy.set(life, request.end);
    this.holder = upstream;
    this.#unseen = undefined;
  }
}
