import { ByteQueue } from './byte-queue.js';
import type { RequestSink, ResponseSink } from './sinks.js';

const MAX_HELD = 64 * 1024;

/** Keeps a request waiting, with a bounded part of its body, until it is known what takes it. */
export class Deferred implements RequestSink {
  /** Whether the client has gone. */
  cancelled = false;
  readonly #sink: ResponseSink;
  readonly #begin: () => void;
  readonly #onCancel: () => void;
  readonly #body = new ByteQueue();
  #trailers: string | undefined;
  #next: RequestSink | undefined;
  #paused = false;
  #status = 0;

  constructor(sink: ResponseSink, begin: () => void, onCancel: () => void) {
    this.#sink = sink;
    this.#begin = begin;
    this.#onCancel = onCancel;
  }

  /**
   * Gives `next` what has come so far, and the rest as it comes. If the client has gone, `next` is cancelled instead.
   * A request without a body may be handed on again. The earlier sink then hears no more, not even of a cancel.
   */
  handTo(next: RequestSink): void {
    if (this.cancelled) {
      next.cancel(this.#status);
      return;
    }
    const [body, paused] = [this.#body, this.#paused];
    this.#next = next;
    this.#paused = false;
    if (body.size > 0) next.write(body.bytes, body.start, body.end);
    body.clear();
    if (this.#trailers !== undefined) next.end(this.#trailers);
    next.start();
    if (next.flush() && paused) this.#sink.resumeRequest();
  }

  start(): void {
    this.#begin();
  }

  write(bytes: Buffer, start: number, end: number): void {
    if (this.#next) this.#next.write(bytes, start, end);
    else this.#body.adopt(bytes, start, end);
  }

  end(trailers: string): void {
    this.#trailers = trailers;
    this.#next?.end(trailers);
  }

  flush(): boolean {
    if (this.#next) return this.#next.flush();
    this.#paused = this.#body.size > MAX_HELD;
    return !this.#paused;
  }

  resumeResponse(): void {
    this.#next?.resumeResponse();
  }

  cancel(status: number): void {
    if (this.cancelled) return;
    this.cancelled = true;
    this.#status = status;
    this.#body.clear();
    this.#next?.cancel(status);
    this.#onCancel();
  }
}
