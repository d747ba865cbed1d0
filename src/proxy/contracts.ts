// How the two halves of an exchange talk to each other. The upstream half knows nothing of the client's protocol.
import type { BodySink } from '../http/body.js';
import type { RequestHead } from '../http/request-head.js';
import type { ResponseHead } from '../http/response-head.js';
import type { Resource } from '../resources/shortage.js';
import type { Peer } from '../routing/peer.js';
import type { Upstream } from '../routing/snapshot.js';
import type { Logins } from './logins.js';
import type { UpstreamConnection } from './upstream-connection.js';

export interface Request {
  readonly head: RequestHead;
  readonly peer: Peer;
  /** Whether the response should come in small pieces, to spare memory. */
  readonly sparing: boolean;
  readonly logins: Logins<UpstreamConnection>;
}

/** Why there is no whole response. `message` is for the client; `cause` is for the log. */
export interface Failure {
  readonly status: number;
  readonly message: string;
  readonly cause?: string;
  readonly upstream?: Upstream;
  /** What the proxy itself lacked. No upstream is to blame then. */
  readonly shortage?: Resource;
}

/** The upstream half, as the client's side sees it. Body bytes may be given before `start`. */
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

/** The client's side, as the upstream half sees it. Heads and bytes are valid only during the call. */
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
