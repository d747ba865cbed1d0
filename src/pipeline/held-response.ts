import type { ResponseHead } from '../http/response-head.js';
import type { Upstream } from '../routing/upstream.js';
import { ByteQueue } from './byte-queue.js';
import type { Failure } from './failures.js';
import type { ResponseSink } from './sinks.js';

const MAX_HELD = 64 * 1024;

/** Keeps a response waiting, with a bounded part of its body, and then lets it through. */
export class HeldResponse implements ResponseSink {
  response: ResponseHead | undefined;
  upstream: Upstream | undefined;
  failure: Failure | undefined;
  readonly #body = new ByteQueue();
  #trailers: string | undefined;
  #sink: ResponseSink | undefined;

  /** Hands on what has come so far, and the rest as it comes. Returns whether the source should resume. */
  release(sink: ResponseSink): boolean {
    const body = this.#body;
    this.#sink = sink;
    if (this.response !== undefined) sink.head(this.response, this.upstream as Upstream);
    if (body.size > 0) sink.data(body.bytes, body.start, body.end);
    body.clear();
    if (this.failure !== undefined) sink.fail(this.failure);
    else if (this.#trailers !== undefined) sink.end(this.#trailers);
    else return sink.flush();
    return false;
  }

  interim(_head: ResponseHead): void {}

  head(head: ResponseHead, upstream: Upstream): void {
    this.response = head.clone();
    this.upstream = upstream;
  }

  data(bytes: Buffer, start: number, end: number): void {
    if (this.#sink) this.#sink.data(bytes, start, end);
    else this.#body.append(bytes, start, end);
  }

  flush(): boolean {
    return this.#sink ? this.#sink.flush() : this.#body.size < MAX_HELD;
  }

  end(trailers: string): void {
    this.#trailers = trailers;
    this.#sink?.end(trailers);
  }

  fail(failure: Failure): void {
    this.failure = failure;
    this.#sink?.fail(failure);
  }

  resumeRequest(): void {
    this.#sink?.resumeRequest();
  }
}
