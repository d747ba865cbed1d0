import type { ResponseHead } from '../../http/response-head.js';
import type { Course } from '../../routing/choice.js';
import type { PoolSnapshot, Upstream } from '../../routing/snapshot.js';
import type { ConnectionPool } from '../connection-pool.js';
import type { Failure, Request, ResponseSink } from '../contracts.js';
import { Exchange } from '../exchange.js';
import { HeldResponse } from '../held-response.js';

/** The longest unwanted body that is read to its end for the sake of the connection. */
const MAX_DISCARDED = 64 * 1024;

/** What the legs of one request share. The request is a copy, since legs may outlast the client's. */
export interface Journey {
  readonly pool: PoolSnapshot;
  readonly request: Request;
  readonly sink: ResponseSink;
  readonly connections: ConnectionPool;
  readonly miss: readonly number[];
}

export interface LegEvents {
  /** Called once: the response has begun, or there will be none. */
  onSettled(leg: Leg): void;
  onResume?(leg: Leg): void;
  onContinue?(head: ResponseHead): void;
}

/** A course with one stop. */
export class Direct implements Course {
  upstream: Upstream | undefined;
  unreachable = false;

  constructor(
    readonly pool: PoolSnapshot,
    readonly target: Upstream,
  ) {
    this.upstream = target;
  }

  begin(): undefined {}

  advance(unreachable: boolean): void {
    this.unreachable = unreachable;
    this.upstream = undefined;
  }

  served(): undefined {}
}

/** One of several plain exchanges for a request. Its response waits until it is chosen or discarded. */
export class Leg<Way extends Course = Course> extends HeldResponse {
  readonly exchange: Exchange;
  settled = false;
  #discarded = false;
  readonly #journey: Journey;
  readonly #events: LegEvents;

  constructor(
    readonly course: Way,
    journey: Journey,
    events: LegEvents,
  ) {
    super();
    this.#journey = journey;
    this.#events = events;
    this.exchange = new Exchange(course, journey.request, this, journey.connections);
  }

  /** 0 without a response. */
  get status(): number {
    return this.response?.status ?? 0;
  }

  get missed(): boolean {
    return this.#journey.miss.includes(this.status);
  }

  /** Makes this the client's response. */
  choose(): void {
    if (this.release(this.#journey.sink)) this.exchange.resumeResponse();
  }

  /** The request goes on, but nobody wants the response. */
  discard(): void {
    this.#discarded = true;
    if (this.response === undefined) return;
    const { length, status } = this.response;
    if (length < 0 || length > MAX_DISCARDED) this.exchange.cancel(status);
    else this.exchange.resumeResponse();
  }

  /** Gives up on it. */
  drop(failure: Failure): void {
    this.exchange.cancel(failure.status);
    this.fail(failure);
  }

  override interim(head: ResponseHead): void {
    if (head.status === 100) this.#events.onContinue?.(head);
  }

  override head(head: ResponseHead, upstream: Upstream): void {
    super.head(head, upstream);
    if (this.#discarded) this.discard();
    this.#settle();
  }

  override data(bytes: Buffer, start: number, end: number): void {
    if (!this.#discarded) super.data(bytes, start, end);
  }

  override flush(): boolean {
    return this.#discarded || super.flush();
  }

  override fail(failure: Failure): void {
    super.fail(failure);
    this.#settle();
  }

  override resumeRequest(): void {
    this.#events.onResume?.(this);
  }

  #settle(): void {
    if (this.settled) return;
    this.settled = true;
    this.#events.onSettled(this);
  }
}
