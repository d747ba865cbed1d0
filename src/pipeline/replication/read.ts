import { latin1 } from '../../http/bytes.js';
import type { ResponseHead } from '../../http/response-head.js';
import { compareVersions, versionOf } from '../../http/versions.js';
import type { Attempts } from '../../routing/choice.js';
import type { Upstream } from '../../routing/upstream.js';
import type { RequestSink } from '../sinks.js';
import { type FanOut, SingleAttempt, Subrequest, type SubrequestEvents } from './subrequest.js';

export interface ReadHooks {
  /** Called in place of a miss or a failure, when nobody had the object. `giveUp` gives that answer after all. */
  onNothing?(missed: Upstream[], giveUp: () => void): void;
  /** The object was found, and another replica missed it or has an older version. */
  onStale?(): void;
}

/** A GET or HEAD that looks for its object: at the replicas in order, and then at previous owners. */
export class Read implements RequestSink, SubrequestEvents {
  readonly #fanOut: FanOut;
  readonly #replicas: readonly Attempts[];
  readonly #quorum: number;
  readonly #hooks: ReadHooks;
  /** Those not asked yet. */
  #previous: Upstream[];
  readonly #subrequests: Subrequest[] = [];
  readonly #handoffs: Subrequest[] = [];
  #chosen: Subrequest | undefined;
  #over = false;
  #cancelled = false;

  constructor(
    fanOut: FanOut,
    replicas: readonly Attempts[],
    previous: Upstream[],
    quorum: number,
    hooks: ReadHooks = {},
  ) {
    this.#quorum = quorum;
    this.#hooks = hooks;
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
    this.#over = this.#cancelled = true;
    for (const subrequest of [...this.#subrequests, ...this.#handoffs]) subrequest.exchange.cancel(status);
  }

  onSettled(): void {
    this.#advance();
  }

  #advance(): void {
    if (this.#over) return;
    const quorum = this.#quorum;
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
      this.#giveUp(() => this.#finish(subrequests.find((subrequest) => subrequest.response) ?? subrequests[0]));
    } else if (answers < quorum) {
      const message = `${answers} of ${this.#replicas.length} replicas answered, and the read quorum is ${quorum}`;
      if (hits.length > 0) this.#refuse(message);
      else this.#giveUp(() => this.#refuse(message));
    } else if (hits.length > 0) {
      this.#serve(hits);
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
      this.#giveUp(() => this.#finish(unasked));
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
      this.#giveUp(() => this.#finish(this.#subrequests.find((subrequest) => subrequest.missed)));
    }
  }

  #send(subrequests: Subrequest[], attempts: Attempts): void {
    const subrequest = new Subrequest(attempts, this.#fanOut, this);
    subrequests.push(subrequest);
    subrequest.exchange.end('');
    subrequest.exchange.start();
  }

  #compare(a: Subrequest, b: Subrequest): number {
    if (a === b) return 0;
    const field = latin1(this.#fanOut.pool.config.replicas?.version.toLowerCase() ?? '');
    return compareVersions(versionOf(a.response as ResponseHead, field), versionOf(b.response as ResponseHead, field));
  }

  #serve(hits: readonly Subrequest[]): void {
    const newest = hits.reduce((best, hit) => (this.#compare(hit, best) > 0 ? hit : best));
    if (newest !== this.#subrequests[0]) this.#fanOut.pool.counters.counts.replica++;
    const isStale = (one: Subrequest): boolean => one.missed || (hits.includes(one) && this.#compare(one, newest) < 0);
    if (this.#hooks.onStale && this.#subrequests.some(isStale)) this.#hooks.onStale();
    this.#finish(newest);
  }

  #giveUp(answer: () => void): void {
    if (this.#hooks.onNothing === undefined) {
      answer();
      return;
    }
    this.#over = true;
    const missed = this.#subrequests.flatMap((one) => (one.missed ? (one.upstream as Upstream) : []));
    this.#hooks.onNothing(missed, () => {
      if (!this.#cancelled) answer();
    });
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
