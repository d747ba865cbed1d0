import { latin1 } from '../../http/bytes.js';
import type { ResponseHead } from '../../http/response-head.js';
import type { Course } from '../../routing/choice.js';
import type { Upstream } from '../../routing/snapshot.js';
import type { RequestSink } from '../contracts.js';
import { Direct, type Journey, Leg, type LegEvents } from './leg.js';
import { isNewer } from './versions.js';

/** A GET or HEAD that looks for its object: at the replicas in order, and then at previous owners. */
export class Read implements RequestSink, LegEvents {
  readonly #journey: Journey;
  readonly #replicas: readonly Course[];
  /** Those not asked yet. */
  #previous: Upstream[];
  readonly #legs: Leg[] = [];
  readonly #handoffs: Leg<Direct>[] = [];
  #chosen: Leg | undefined;
  #over = false;

  constructor(journey: Journey, replicas: readonly Course[], previous: Upstream[]) {
    this.#journey = journey;
    this.#replicas = replicas;
    this.#previous = previous;
  }

  start(): void {
    this.#advance();
  }

  write(): void {}

  end(): void {}

  flush(): boolean {
    return true;
  }

  resumeResponse(): void {
    this.#chosen?.exchange.resumeResponse();
  }

  cancel(status: number): void {
    this.#over = true;
    for (const leg of [...this.#legs, ...this.#handoffs]) leg.exchange.cancel(status);
  }

  onSettled(): void {
    this.#advance();
  }

  #advance(): void {
    if (this.#over) return;
    const quorum = this.#journey.pool.config.replicas?.readQuorum ?? 1;
    const legs = this.#legs;
    const waiting = legs.filter((leg) => !leg.settled).length;
    const hits = legs.filter(isHit);
    const answers = hits.length + legs.filter((leg) => leg.missed).length;
    const wanting = answers + waiting < quorum || (waiting === 0 && hits.length === 0);
    if (wanting && legs.length < this.#replicas.length) {
      this.#send(legs, this.#replicas[legs.length]);
      this.#advance();
    } else if (waiting > 0) {
      return;
    } else if (answers === 0 && quorum === 1) {
      this.#finish(legs.find((leg) => leg.response) ?? legs[0]);
    } else if (answers < quorum) {
      this.#refuse(`${answers} of ${this.#replicas.length} replicas answered, and the read quorum is ${quorum}`);
    } else if (hits.length > 0) {
      this.#serve(this.#newest(hits));
    } else {
      this.#handOff();
    }
  }

  /** Only after a miss: when the owner merely fails, a previous one's copy may be out of date. */
  #handOff(): void {
    const { pool } = this.#journey;
    const last = this.#handoffs.at(-1);
    if (last && !last.settled) return;
    // One that could not be asked may have the object, so this is no miss.
    const unasked = [...this.#legs, ...this.#handoffs].find((leg) => leg.failure?.shortage);
    if (unasked) {
      this.#finish(unasked);
      return;
    }
    if (last?.course.unreachable) pool.handoff?.unreachable(last.course.target);
    // The owner may have taken long to miss.
    this.#previous = this.#previous.filter((upstream) => pool.handoff?.answers(upstream));
    // What a previous owner says counts only if it is the object, or a word that it is unchanged.
    if (last && isHit(last) && last.status < 400) {
      pool.tally.counts.handoffHits++;
      pool.tally.counts.handoff++;
      this.#finish(last);
    } else if (this.#previous.length > 0) {
      this.#send(this.#handoffs, new Direct(pool, this.#previous.shift() as Upstream));
    } else {
      if (last) pool.tally.counts.handoffMisses++;
      this.#finish(this.#legs.find((leg) => leg.missed) as Leg);
    }
  }

  #send<Way extends Course>(legs: Leg<Way>[], course: Way): void {
    const leg = new Leg(course, this.#journey, this);
    legs.push(leg);
    leg.exchange.end('');
    leg.exchange.start();
  }

  #newest(hits: readonly Leg[]): Leg {
    if (hits.length === 1) return hits[0];
    const field = latin1(this.#journey.pool.config.replicas?.version.toLowerCase() ?? '');
    const newer = (a: Leg, b: Leg): boolean => isNewer(a.response as ResponseHead, b.response as ResponseHead, field);
    return hits.reduce((best, leg) => (newer(leg, best) ? leg : best));
  }

  #serve(leg: Leg): void {
    if (leg !== this.#legs[0]) this.#journey.pool.tally.counts.replica++;
    this.#finish(leg);
  }

  #refuse(message: string): void {
    this.#finish(undefined);
    this.#journey.pool.tally.unserved.count(503);
    this.#journey.sink.fail({ status: 503, message });
  }

  #finish(chosen: Leg | undefined): void {
    this.#over = true;
    this.#chosen = chosen;
    for (const leg of [...this.#legs, ...this.#handoffs]) if (leg !== chosen) leg.discard();
    chosen?.choose();
  }
}

function isHit(leg: Leg): boolean {
  return leg.status > 0 && leg.status < 500 && !leg.missed && leg.failure === undefined;
}
