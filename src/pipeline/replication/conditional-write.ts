import type { PoolConfig } from '../../config/pool-schema.js';
import { answerOf } from '../../http/answers.js';
import { latin1 } from '../../http/bytes.js';
import { Field } from '../../http/fields.js';
import { preconditionsHold, removePreconditions, type Validators } from '../../http/preconditions.js';
import type { RequestHead } from '../../http/request-head.js';
import type { ResponseHead } from '../../http/response-head.js';
import { compareVersions, versionOf } from '../../http/versions.js';
import type { Upstream } from '../../routing/upstream.js';
import { CLIENT_GONE } from '../../telemetry/counters.js';
import { Deferred } from '../deferred.js';
import type { Failure } from '../failures.js';
import type { RequestSink } from '../sinks.js';
import { ETAG } from './look.js';
import { Probe } from './probe.js';
import type { FanOut, SubrequestEvents } from './subrequest.js';

const LAST_MODIFIED = latin1('last-modified');
const UNSEEN: Failure = { status: 503, message: 'an upstream that may have the object did not say what it has' };
const NO_VALIDATOR: Failure = { status: 503, message: 'the object has no ETag or date to judge the precondition by' };

export interface Places {
  /** In the order that reads ask them. */
  readonly current: readonly Upstream[];
  /** Newest first, with those that cannot be asked. */
  readonly previous: readonly Upstream[];
  /** Whether the write leaves nothing of the old object, so that an upstream without it can take it. */
  readonly replaces: boolean;
  readonly removes: boolean;
  /** Set if the write is replicated. */
  readonly replicas: PoolConfig['replicas'];
  /** Makes the write itself. Without `headFor`, each upstream judges the client's preconditions. */
  write(headFor?: (upstream: Upstream) => RequestHead): RequestSink;
}

/**
 * A write with preconditions, whose object may be in several places. It asks each what it has, and judges the write
 * against the copy that counts. The body waits meanwhile.
 */
export class ConditionalWrite implements SubrequestEvents {
  readonly request: Deferred;
  readonly #fanOut: FanOut;
  readonly #places: Places;
  readonly #current: readonly Probe[];
  readonly #previous: readonly Probe[];
  readonly #all: readonly Probe[];
  #timer: NodeJS.Timeout | undefined;
  #begun = false;
  #patient = true;
  #over = false;

  constructor(fanOut: FanOut, places: Places) {
    this.#fanOut = fanOut;
    this.#places = places;
    this.#current = places.current.map((upstream) => new Probe(upstream, false, fanOut, this));
    this.#previous = places.previous.map((upstream) => new Probe(upstream, true, fanOut, this));
    this.#all = [...this.#current, ...this.#previous];
    this.request = new Deferred(
      fanOut.sink,
      () => this.#start(),
      () => this.#stop(CLIENT_GONE),
    );
  }

  onSettled(): void {
    if (this.#over || !this.#begun) return;
    if (this.#places.replicas) this.#weighReplicas(this.#places.replicas);
    else this.#weighInOrder();
  }

  #start(): void {
    const { replicas } = this.#places;
    if (replicas) this.#timer = setTimeout(() => this.#onStall(), replicas.stallTimeout);
    for (const probe of replicas ? this.#all : this.#current) if (this.#mayAsk(probe)) probe.start();
    this.#begun = true;
    this.onSettled();
  }

  #onStall(): void {
    this.#patient = false;
    this.onSettled();
  }

  #mayAsk({ started, attempts }: Probe): boolean {
    return !started && (!attempts.asPrevious || this.#fanOut.pool.handoff?.answers(attempts.target) === true);
  }

  /** With one copy of each object, the first that a read would find counts. */
  #weighInOrder(): void {
    if (this.#all.some((probe) => probe.open)) return;
    const first = this.#all.find((probe) => !probe.missed);
    if (first && this.#mayAsk(first)) first.start();
    else if (first && !first.found) this.#giveUp([first]);
    else this.#judge(first, (other) => other !== first);
  }

  /** The newest copy counts. It is on `writeQuorum` upstreams, so fewer than that may keep silent. */
  #weighReplicas({ writeQuorum, readQuorum, version }: NonNullable<PoolConfig['replicas']>): void {
    const all = this.#all;
    const needed = this.#current.some((probe) => probe.found) ? this.#current : all;
    const unseen = needed.filter((probe) => !probe.found && !probe.missed);
    const enough = unseen.length < writeQuorum;
    if (all.some((probe) => probe.open) && (this.#patient || !enough)) return;
    if (!enough) {
      if (this.#previous.length === 0) this.#send();
      else this.#giveUp(unseen);
      return;
    }
    const name = latin1(version.toLowerCase());
    const isOlder = (a: Probe, b: Probe): boolean => compareVersions(fieldOf(a, name), fieldOf(b, name)) < 0;
    const newestOf = (probes: readonly Probe[]): Probe | undefined =>
      probes.reduce<Probe | undefined>(
        (best, one) => (one.found && (!best || isOlder(best, one)) ? one : best),
        undefined,
      );
    const answers = all.filter((probe) => probe.found || probe.missed);
    const [newest, read] = [newestOf(all), newestOf(answers.slice(0, readQuorum)) ?? all.find(({ found }) => found)];
    // Each store dates a copy by its own clock, so the one that a read gives may be the same write as a later one.
    const counts = name.equals(LAST_MODIFIED) && !this.#holds(newest) && this.#holds(read) ? read : newest;
    this.#judge(counts, (other) => isOlder(other, counts as Probe));
  }

  #holds(copy: Probe | undefined): boolean | undefined {
    return preconditionsHold(this.#fanOut.request.head, copy && validatorsOf(copy));
  }

  #judge(copy: Probe | undefined, isOutdated: (other: Probe) => boolean): void {
    const { removes, replaces } = this.#places;
    // RFC 9110 section 13.2.1: with nothing to delete, a store may put the miss before the precondition.
    const holds = copy === undefined && removes ? undefined : this.#holds(copy);
    if (holds === false) {
      this.#answer(412, 'the object does not meet the precondition', copy ?? this.#current[0]);
    } else if (holds === undefined && this.#previous.includes(copy as Probe)) {
      this.#refuse(NO_VALIDATOR);
    } else {
      const judged = holds === true && copy !== undefined;
      const lacks = (probe: Probe): boolean => judged && (probe.missed || (probe.found && isOutdated(probe)));
      this.#send(replaces ? (upstream) => this.#headFor(upstream, lacks) : undefined);
    }
  }

  /**
   * One that lacks the copy that counts is told to expect what it has, so that it can still refuse a racing write.
   * A previous owner gets a delete without conditions.
   */
  #headFor(upstream: Upstream, lacks: (probe: Probe) => boolean): RequestHead {
    const original = this.#fanOut.request.head;
    const probe = this.#current.find(({ attempts }) => attempts.target === upstream);
    if (probe && !lacks(probe)) return original;
    const head = original.clone();
    removePreconditions(head);
    if (probe?.missed) head.set('If-None-Match', '*');
    else if (probe && fieldOf(probe, ETAG).startsWith('"')) head.set('If-Match', fieldOf(probe, ETAG));
    return head;
  }

  #send(headFor?: (upstream: Upstream) => RequestHead): void {
    this.#stop();
    this.request.handTo(this.#places.write(headFor));
  }

  #giveUp(unseen: readonly Probe[]): void {
    const challenger = unseen.find((probe) => probe.status === 401 && this.#current.includes(probe));
    if (challenger) this.#answer(401, 'the upstream asks for credentials', challenger);
    else this.#refuse(unseen.find((probe) => probe.failure?.shortage)?.failure ?? UNSEEN);
  }

  #refuse(failure: Failure): void {
    this.#stop();
    this.#fanOut.pool.counters.unserved.count(failure.status);
    this.#fanOut.sink.fail(failure);
  }

  /** In the name of the upstream that was probed. It is no failure, and is not logged as one. */
  #answer(status: number, message: string, { response, attempts }: Probe): void {
    const { pool, sink } = this.#fanOut;
    const { head, body } = answerOf(status, message);
    for (let index = 0; response && index < response.count; index++)
      if (response.kind(index) === Field.Challenge) head.add('WWW-Authenticate', response.value(index));
    this.#stop();
    pool.counters.unserved.count(status);
    sink.head(head, attempts.target);
    sink.data(body, 0, body.length);
    sink.end('');
  }

  /** `status` is what the probes that are still open count as. */
  #stop(status = 504): void {
    if (this.#over) return;
    this.#over = true;
    clearTimeout(this.#timer);
    for (const probe of this.#all) if (probe.open) probe.exchange.cancel(status);
  }
}

function fieldOf({ response }: Probe, name: Buffer): string {
  return versionOf(response as ResponseHead, name);
}

function validatorsOf(copy: Probe): Validators {
  return { etag: fieldOf(copy, ETAG), lastModified: fieldOf(copy, LAST_MODIFIED) };
}
