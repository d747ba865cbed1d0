// How a `Pipeline` talks to the exchange that serves its request, or to the several that a replicated one takes.
import type { BodySink } from '../http/body.js';
import type { ResponseHead } from '../http/response-head.js';
import type { Upstream } from '../routing/upstream.js';
import type { Failure } from './failures.js';

/** Takes a request towards the upstreams. Body bytes may be given before `start`. */
export interface RequestSink {
  start(): void;
  /** The bytes never change afterwards, so they may be kept without a copy. */
  write(bytes: Buffer, start: number, end: number): void;
  /** The body is complete or, in a tunnel, the client has no more to send. */
  end(trailers: string): void;
  /** Ends a run of calls. False asks for no more body until `resumeRequest`. */
  flush(): boolean;
  /** The client has caught up with the response. */
  resumeResponse(): void;
  /** Gives up. `status` is what the request counts as, if no response had begun. */
  cancel(status: number): void;
}

/** Takes a response towards the client. Heads and bytes are valid only during the call. */
export interface ResponseSink extends BodySink {
  interim(head: ResponseHead): void;
  head(head: ResponseHead, upstream: Upstream): void;
  /** Ends a run of calls. False asks for no more until `resumeResponse`. */
  flush(): boolean;
  /** The response is complete or, in a tunnel, the upstream has no more to send. */
  end(trailers: string): void;
  fail(failure: Failure): void;
  /** The upstream can take more of the body. */
  resumeRequest(): void;
}
