import { compareVersions } from '../../http/versions.js';
import type { Attempts } from '../../routing/choice.js';
import type { Upstream } from '../../routing/upstream.js';
import type { RequestSink } from '../sinks.js';
import { Look } from './look.js';
import { type FanOut, SingleAttempt, type SubrequestEvents } from './subrequest.js';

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
  readonly #looks: Look[] = [];
  readonly #handoffs: Look[] = [];
  #chosen: Look | undefined;
  #over = false;
  #cancelled = false;

  constructor(
    fanOut: FanOut,
    replicas: readonly Attempts[],
    previous: Upstream[],
    quorum: number,
    hooks: ReadHooks = {},
  ) {
    this.#fanOut = fanOut;
    this.#replicas = replicas;
    this.#previous = previous;
    this.#quorum = quorum;
    this.#hooks = hooks;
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
    this.#chosen?.answer.exchange.resumeResponse();
  }

  cancel(status: number): void {
    this.#over = this.#cancelled = true;
    for (const look of [...this.#looks, ...this.#handoffs]) look.cancel(status);
  }

  onSettled(): void {
    this.#advance();
  }

  #advance(): void {
    if (this.#over) return;
    const [quorum, looks] = [this.#quorum, this.#looks];
    const unclear = looks.find((look) => look.unclear && this.#matters(look));
    if (unclear) {
      unclear.probe();
      this.#advance();
      return;
    }
    const waiting = looks.filter((look) => !look.settled).length;
    const hits = this.#countedHits();
    const answers = hits.length + looks.filter((look) => look.missed).length;
    const wanting = answers + waiting < quorum || (waiting === 0 && hits.length === 0);
    if (wanting && looks.length < this.#replicas.length) {
      this.#send(looks, this.#replicas[looks.length]);
      this.#advance();
    } else if (waiting > 0) {
      return;
    } else if (answers === 0 && quorum === 1) {
      this.#giveUp(() => this.#finish(looks.find((look) => look.status > 0) ?? looks[0]));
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

  /** A 412 may be a miss. Others need a version only to be weighed against an answer that may differ, as any 206 may. */
  #matters(look: Look): boolean {
    const { status } = look;
    const differs = (other: Look): boolean => status === 206 || other.status !== status || other.version !== '';
    return status === 412 || this.#looks.some((other) => other !== look && other.hit && differs(other));
  }

  /** Beside an answer with a version, one without says nothing of which copy is newest. */
  #countedHits(): Look[] {
    const hits = this.#looks.filter((look) => look.hit);
    const versioned = hits.length > 1 ? hits.filter((look) => look.version !== '') : [];
    return versioned.length > 0 ? versioned : hits;
  }

  /** Only after a miss: when the owner merely fails, a previous one's copy may be out of date. */
  #handOff(): void {
    const { pool } = this.#fanOut;
    const last = this.#handoffs.at(-1);
    if (last && !last.settled) return;
    if (last?.unclear && last.status === 412) {
      last.probe();
      return;
    }
    // One that could not be asked may have the object, so this is no miss.
    const unasked = [...this.#looks, ...this.#handoffs].find((look) => look.answer.failure?.shortage);
    if (unasked) {
      this.#giveUp(() => this.#finish(unasked));
      return;
    }
    // The owner may have taken long to miss.
    this.#previous = this.#previous.filter((upstream) => pool.handoff?.answers(upstream));
    if (last?.telling) {
      pool.counters.counts.handoffHits++;
      pool.counters.counts.handoff++;
      this.#finish(last);
    } else if (this.#previous.length > 0) {
      this.#send(this.#handoffs, new SingleAttempt(pool, this.#previous.shift() as Upstream, true));
    } else {
      if (last) pool.counters.counts.handoffMisses++;
      this.#giveUp(() => this.#finish(this.#looks.find((look) => look.missed)));
    }
  }

  #send(looks: Look[], attempts: Attempts): void {
    const look = new Look(attempts, this.#fanOut, this);
    looks.push(look);
    look.start();
  }

  #serve(hits: readonly Look[]): void {
    const { config, counters } = this.#fanOut.pool;
    const isOlder = (a: Look, b: Look): boolean => a !== b && compareVersions(a.version, b.version) < 0;
    const newest = hits.reduce((best, hit) => (isOlder(best, hit) ? hit : best));
    if (newest !== this.#looks[0] && config.replicas) counters.counts.replica++;
    if (this.#hooks.onStale && (this.#looks.some((look) => look.missed) || hits.some((hit) => isOlder(hit, newest))))
      this.#hooks.onStale();
    this.#finish(newest);
  }

  #giveUp(answer: () => void): void {
    if (this.#hooks.onNothing === undefined) {
      answer();
      return;
    }
    this.#over = true;
    const missed = this.#looks.flatMap((look) => (look.missed ? (look.answer.upstream as Upstream) : []));
    this.#hooks.onNothing(missed, () => {
      if (!this.#cancelled) answer();
    });
  }

  #refuse(message: string): void {
    this.#finish(undefined);
    this.#fanOut.pool.counters.unserved.count(503);
    this.#fanOut.sink.fail({ status: 503, message });
  }

  #finish(chosen: Look | undefined): void {
    this.#over = true;
    this.#chosen = chosen;
    for (const look of [...this.#looks, ...this.#handoffs]) if (look !== chosen) look.answer.discard();
    chosen?.answer.choose();
  }
}
