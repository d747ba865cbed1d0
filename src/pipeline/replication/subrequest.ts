import type { ResponseHead } from '../../http/response-head.js';
import type { Attempts } from '../../routing/choice.js';
import type { PoolSnapshot } from '../../routing/snapshot.js';
import type { Upstream } from '../../routing/upstream.js';
import { Exchange, type ExchangeHost } from '../exchange.js';
import type { Failure } from '../failures.js';
import { HeldResponse } from '../held-response.js';
import type { Request } from '../sides.js';
import type { ResponseSink } from '../sinks.js';

/** The longest unwanted body that is read to its end for the sake of the connection. */
const MAX_DISCARDED = 64 * 1024;

/** What the subrequests of one request share. The request is a copy, since subrequests may outlast the client's. */
export interface FanOut {
  readonly pool: PoolSnapshot;
  readonly request: Request;
  readonly sink: ResponseSink;
  readonly host: ExchangeHost;
  readonly miss: readonly number[];
}

export interface SubrequestEvents {
  /** Called once: the response has begun, or there will be none. */
  onSettled(subrequest: Subrequest): void;
  onResume?(subrequest: Subrequest): void;
  onContinue?(head: ResponseHead): void;
}

/** One upstream, and no other if it fails. */
export class SingleAttempt implements Attempts {
  upstream: Upstream | undefined;

  constructor(
    readonly pool: PoolSnapshot,
    readonly target: Upstream,
    readonly asPrevious = false,
  ) {
    this.upstream = target;
  }

  begin(): undefined {}

  advance(): undefined {
    this.upstream = undefined;
  }

  served(): undefined {}
}

/** One of several plain exchanges for a request. Its response waits until it is chosen or discarded. */
export class Subrequest<Way extends Attempts = Attempts> extends HeldResponse {
  readonly exchange: Exchange;
  settled = false;
  #discarded = false;
  readonly #fanOut: FanOut;
  readonly #events: SubrequestEvents;

  constructor(
    readonly attempts: Way,
    fanOut: FanOut,
    events: SubrequestEvents,
  ) {
    super();
    this.#fanOut = fanOut;
    this.#events = events;
    this.exchange = new Exchange(attempts, fanOut.request, this, fanOut.host);
  }

  /** 0 without a response. */
  get status(): number {
    return this.response?.status ?? 0;
  }

  get missed(): boolean {
    return this.#fanOut.miss.includes(this.status);
  }

  /** Makes this the client's response. */
  choose(): void {
    if (this.release(this.#fanOut.sink)) this.exchange.resumeResponse();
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
