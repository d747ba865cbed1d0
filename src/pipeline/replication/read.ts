import { latin1 } from '../../http/bytes.js';
import type { ResponseHead } from '../../http/response-head.js';
import type { Attempts } from '../../routing/choice.js';
import type { Upstream } from '../../routing/upstream.js';
import type { RequestSink } from '../sinks.js';
import { type FanOut, SingleAttempt, Subrequest, type SubrequestEvents } from './subrequest.js';
import { isNewer } from './versions.js';

/** A GET or HEAD that looks for its object: at the replicas in order, and then at previous owners. */
export class Read implements RequestSink, SubrequestEvents {
  readonly #fanOut: FanOut;
  readonly #replicas: readonly Attempts[];
  /** Those not asked yet. */
  #previous: Upstream[];
  readonly #subrequests: Subrequest[] = [];
  readonly #handoffs: Subrequest[] = [];
  #chosen: Subrequest | undefined;
  #over = false;

  constructor(fanOut: FanOut, replicas: readonly Attempts[], previous: Upstream[]) {
    this.#fanOut = fanOut;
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
    for (const subrequest of [...this.#subrequests, ...this.#handoffs]) subrequest.exchange.cancel(status);
  }

  onSettled(): void {
    this.#advance();
  }

  #advance(): void {
    if (this.#over) return;
    const quorum = this.#fanOut.pool.config.replicas?.readQuorum ?? 1;
    const subrequests = this.#subrequests;
    const waiting = subrequests.filter((subrequest) => !subrequest.settled).length;
    const hits = subrequests.filter(isHit);
    const answers = hits.length + subrequests.filter((subrequest) => subrequest.missed).length;
    const wanting = answers + waiting < quorum || (waiting === 0 && hits.length === 0);
    if (wanting && subrequests.length < this.#replicas.length) {
      this.#send(subrequests, this.#replicas[subrequests.length]);
      this.#advance();
    } else if (waiting > 0) {
      return;
    } else if (answers === 0 && quorum === 1) {
      this.#finish(subrequests.find((subrequest) => subrequest.response) ?? subrequests[0]);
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
    const { pool } = this.#fanOut;
    const last = this.#handoffs.at(-1);
    if (last && !last.settled) return;
    // One that could not be asked may have the object, so this is no miss.
    const unasked = [...this.#subrequests, ...this.#handoffs].find((subrequest) => subrequest.failure?.shortage);
    if (unasked) {
      this.#finish(unasked);
      return;
    }
    // The owner may have taken long to miss.
    this.#previous = this.#previous.filter((upstream) => pool.handoff?.answers(upstream));
    // What a previous owner says counts only if it is the object, or a word that it is unchanged.
    if (last && isHit(last) && last.status < 400) {
      pool.counters.counts.handoffHits++;
      pool.counters.counts.handoff++;
      this.#finish(last);
    } else if (this.#previous.length > 0) {
      this.#send(this.#handoffs, new SingleAttempt(pool, this.#previous.shift() as Upstream, true));
    } else {
      if (last) pool.counters.counts.handoffMisses++;
      this.#finish(this.#subrequests.find((subrequest) => subrequest.missed) as Subrequest);
    }
  }

  #send(subrequests: Subrequest[], attempts: Attempts): void {
    const subrequest = new Subrequest(attempts, this.#fanOut, this);
    subrequests.push(subrequest);
    subrequest.exchange.end('');
    subrequest.exchange.start();
  }

  #newest(hits: readonly Subrequest[]): Subrequest {
    if (hits.length === 1) return hits[0];
    const field = latin1(this.#fanOut.pool.config.replicas?.version.toLowerCase() ?? '');
    const newer = (a: Subrequest, b: Subrequest): boolean =>
      isNewer(a.response as ResponseHead, b.response as ResponseHead, field);
    return hits.reduce((best, subrequest) => (newer(subrequest, best) ? subrequest : best));
  }

  #serve(subrequest: Subrequest): void {
    if (subrequest !== this.#subrequests[0]) this.#fanOut.pool.counters.counts.replica++;
    this.#finish(subrequest);
  }

  #refuse(message: string): void {
    this.#finish(undefined);
    this.#fanOut.pool.counters.unserved.count(503);
    this.#fanOut.sink.fail({ status: 503, message });
  }

  #finish(chosen: Subrequest | undefined): void {
    this.#over = true;
    this.#chosen = chosen;
    for (const subrequest of [...this.#subrequests, ...this.#handoffs]) if (subrequest !== chosen) subrequest.discard();
    chosen?.choose();
  }
}

function isHit(subrequest: Subrequest): boolean {
  return subrequest.status > 0 && subrequest.status < 500 && !subrequest.missed && subrequest.failure === undefined;
}
