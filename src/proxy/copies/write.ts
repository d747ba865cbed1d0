import type { ResponseHead } from '../../http/response-head.js';
import type { Upstream } from '../../routing/snapshot.js';
import type { Failure, RequestSink } from '../contracts.js';
import { Direct, type Journey, Leg, type LegEvents } from './leg.js';

/** Writes that one upstream may have outstanding after their clients were answered. */
const MAX_STRAGGLERS = 256;
const STALLED: Failure = { status: 504, message: 'the replica stalled' };
const stragglers = new WeakMap<Upstream, number>();

interface WritePlan {
  readonly replicas: readonly Upstream[];
  readonly quorum: number;
  readonly stallTimeout: number;
  /** Whether a miss is a success: the object is gone either way. */
  readonly removes: boolean;
  /** For a delete: previous owners, which are waited for but do not count toward the quorum. */
  readonly previous: readonly Upstream[];
  onPreviousFailed(course: Direct): void;
}

/** A request that goes to several upstreams at once, with its body streamed to each. */
export class Write implements RequestSink, LegEvents {
  readonly #journey: Journey;
  readonly #plan: WritePlan;
  readonly #replicas: readonly Leg<Direct>[];
  readonly #previous: readonly Leg<Direct>[];
  readonly #all: readonly Leg<Direct>[];
  readonly #behind = new Set<Leg>();
  readonly #late = new Set<Leg>();
  #stallTimer: NodeJS.Timeout | undefined;
  /** Runs from when the outcome is known, however the upload goes on. */
  #answerTimer: NodeJS.Timeout | undefined;
  #chosen: Leg | undefined;
  #continued = false;
  #ended = false;
  #over = false;

  constructor(journey: Journey, plan: WritePlan) {
    const legTo = (upstream: Upstream): Leg<Direct> => new Leg(new Direct(journey.pool, upstream), journey, this);
    this.#journey = journey;
    this.#plan = plan;
    // A write that cannot succeed is sent to nobody.
    const possible = plan.replicas.length >= plan.quorum;
    this.#replicas = possible ? plan.replicas.map(legTo) : [];
    this.#previous = possible ? plan.previous.map(legTo) : [];
    this.#all = [...this.#replicas, ...this.#previous];
  }

  start(): void {
    for (const leg of this.#all) leg.exchange.start();
    if (this.#all.length === 0) this.#decide();
  }

  write(bytes: Buffer, start: number, end: number): void {
    for (const leg of this.#all) leg.exchange.write(bytes, start, end);
  }

  end(trailers: string): void {
    this.#ended = true;
    for (const leg of this.#all) leg.exchange.end(trailers);
  }

  /** The upload goes at the pace of the slowest leg, which is what bounds its memory. */
  flush(): boolean {
    for (const leg of this.#all) {
      if (leg.exchange.flush()) continue;
      if (!leg.settled) this.#behind.add(leg);
      else if (!this.#ended) leg.drop(STALLED);
    }
    if (this.#behind.size > 0 && !this.#ended)
      this.#stallTimer ??= setTimeout(() => this.#dropStalled(), this.#plan.stallTimeout);
    return this.#behind.size === 0;
  }

  resumeResponse(): void {
    this.#chosen?.exchange.resumeResponse();
  }

  cancel(status: number): void {
    this.#chosen?.exchange.cancel(status);
    if (!this.#over) this.#finish(undefined, status);
  }

  onContinue(head: ResponseHead): void {
    if (this.#continued || this.#over) return;
    this.#continued = true;
    this.#journey.sink.interim(head);
    this.#journey.sink.flush();
  }

  onResume(leg: Leg): void {
    if (!this.#behind.delete(leg) || this.#behind.size > 0 || this.#over) return;
    this.#stopStallTimer();
    this.#journey.sink.resumeRequest();
  }

  onSettled(leg: Leg<Direct>): void {
    const { pool } = this.#journey;
    if (this.#late.delete(leg)) stragglers.set(leg.course.target, (stragglers.get(leg.course.target) ?? 1) - 1);
    if (!this.#succeeded(leg)) {
      if (this.#previous.includes(leg)) this.#plan.onPreviousFailed(leg.course);
      else pool.tally.counts.replicaFailures++;
    }
    this.onResume(leg);
    this.#decide();
  }

  #succeeded(leg: Leg): boolean {
    return isDone(leg) || (this.#plan.removes && leg.missed);
  }

  #decide(patient = true): void {
    if (this.#over) return;
    const { quorum, replicas, stallTimeout } = this.#plan;
    const successes = this.#replicas.filter((leg) => this.#succeeded(leg));
    const done = this.#all.filter(isDone);
    const open = this.#all.some((leg) => !leg.settled);
    if (successes.length < quorum) {
      const possible = successes.length + this.#replicas.filter((leg) => !leg.settled).length >= quorum;
      if (open && possible) return;
    }
    // The outcome is known. Previous owners, a copy that may yet be found, and a true count are worth a short wait.
    const complete = successes.length >= quorum && done.length > 0 && this.#previous.every((leg) => leg.settled);
    if (open && !complete && patient) {
      this.#answerTimer ??= setTimeout(() => this.#decide(false), stallTimeout);
    } else if (successes.length < quorum) {
      const [first] = this.#replicas;
      const refused =
        first?.status >= 300 && first.status < 500 && this.#replicas.every((leg) => leg.status === first.status);
      if (refused || this.#replicas.length === 1) this.#finish(first);
      else
        this.#refuse(`${successes.length} of ${replicas.length} replicas took the write, and the quorum is ${quorum}`);
    } else if (this.#previous.some((leg) => leg.failure?.shortage)) {
      this.#finish(this.#previous.find((leg) => leg.failure?.shortage));
    } else if (this.#previous.some((leg) => leg.status > 0 && !this.#succeeded(leg))) {
      this.#refuse('a previous owner refused the delete');
    } else {
      this.#finish(done.find((leg) => leg.failure === undefined) ?? successes[0]);
    }
  }

  #dropStalled(): void {
    this.#stallTimer = undefined;
    const others = this.#replicas.filter((leg) => !this.#behind.has(leg) && (!leg.settled || this.#succeeded(leg)));
    // While a stalled leg is needed for the quorum, it has the usual `timeouts.response`.
    if (others.length >= this.#plan.quorum) for (const leg of [...this.#behind]) leg.drop(STALLED);
    else this.flush();
    this.#decide();
  }

  #refuse(message: string): void {
    this.#finish(undefined);
    this.#journey.pool.tally.unserved.count(503);
    this.#journey.sink.fail({ status: 503, message });
  }

  /** Legs that have the whole request carry on, even if the client has gone: stopping them would split the replicas. */
  #finish(chosen: Leg | undefined, status = STALLED.status): void {
    this.#over = true;
    this.#chosen = chosen;
    clearTimeout(this.#answerTimer);
    this.#stopStallTimer();
    for (const leg of this.#all) {
      if (leg === chosen) continue;
      leg.discard();
      if (leg.settled) continue;
      const { target } = leg.course;
      const count = stragglers.get(target) ?? 0;
      if (this.#previous.includes(leg)) this.#plan.onPreviousFailed(leg.course);
      if (!this.#ended || count >= MAX_STRAGGLERS) {
        leg.drop({ ...STALLED, status });
      } else {
        stragglers.set(target, count + 1);
        this.#late.add(leg);
      }
    }
    chosen?.choose();
  }

  #stopStallTimer(): void {
    clearTimeout(this.#stallTimer);
    this.#stallTimer = undefined;
  }
}

function isDone({ status }: Leg): boolean {
  return status >= 200 && status < 300;
}
