import type { Socket } from 'node:net';
import { ownResponse, writeChunk, writeLastChunk, writeResponseHead } from '../http/forward.js';
import type { RequestHead } from '../http/request-head.js';
import type { ResponseHead } from '../http/response-head.js';
import type { Upstream } from '../routing/snapshot.js';
import type { Failure, ResponseSink } from './contracts.js';
import { output } from './output.js';

/** What a response needs from the connection that carries it. */
export interface Carrier {
  readonly socket: Socket;
  readonly head: RequestHead;
  /** Whether another request may follow this one. */
  readonly reusable: boolean;
  /** Sends what has been gathered. False if the client is behind. */
  flushResponse(): boolean;
  /** The client has been asked for its body, or has its answer. */
  onContinue(): void;
  onTunnel(): void;
  onResponseEnd(): void;
  onFailure(failure: Failure): void;
  resumeRequest(): void;
}

/** Frames responses for an HTTP/1 client, one after another. */
export class ClientResponse implements ResponseSink {
  /** 0 until the response begins. */
  status = 0;
  upstream: Upstream | undefined;
  /** Whether the connection ends with this response. */
  closes = false;
  /** Whether only the end of the connection tells the client where the body ends. */
  unframed = false;
  ended = false;
  /** Bytes of body in all its responses. */
  carried = 0;
  #chunked = false;
  readonly #carrier: Carrier;

  constructor(carrier: Carrier) {
    this.#carrier = carrier;
  }

  reset(): void {
    this.status = 0;
    this.upstream = undefined;
    this.closes = this.unframed = this.ended = this.#chunked = false;
  }

  interim(head: ResponseHead): void {
    // RFC 9110 section 15.2: HTTP/1.0 has no 1xx.
    if (this.#carrier.head.minor === 1) writeResponseHead(output.to(this.#carrier.socket), head, false, '');
    if (head.status === 100) this.#carrier.onContinue();
  }

  head(head: ResponseHead, upstream: Upstream): void {
    const carrier = this.#carrier;
    const unsized = head.length < 0 && head.status !== 101;
    this.upstream = upstream;
    this.#chunked = unsized && carrier.head.minor === 1;
    this.unframed = unsized && !this.#chunked;
    writeResponseHead(output.to(carrier.socket), head, this.#chunked, this.#begin(head.status));
    if (head.status === 101) carrier.onTunnel();
    else carrier.onContinue();
  }

  /** A whole response of the proxy's own. */
  own(status: number, message: string): void {
    const { socket, head } = this.#carrier;
    output.to(socket).text(ownResponse(status, message, this.#begin(status), head.method === 'HEAD'));
    this.#carrier.onResponseEnd();
  }

  data(bytes: Buffer, start: number, end: number): void {
    this.carried += end - start;
    output.to(this.#carrier.socket);
    if (this.#chunked) writeChunk(output, bytes, start, end);
    else output.put(bytes, start, end);
  }

  flush(): boolean {
    return this.#carrier.flushResponse();
  }

  end(trailers: string): void {
    this.ended = true;
    if (this.#chunked) writeLastChunk(output.to(this.#carrier.socket), trailers);
    this.#carrier.onResponseEnd();
  }

  fail(failure: Failure): void {
    this.upstream ??= failure.upstream;
    this.#carrier.onFailure(failure);
  }

  resumeRequest(): void {
    this.#carrier.resumeRequest();
  }

  /** Returns the `Connection` line. */
  #begin(status: number): string {
    this.status = status;
    this.closes = this.unframed || !this.#carrier.reusable;
    if (this.closes) return 'Connection: close\r\n';
    return this.#carrier.head.minor === 0 ? 'Connection: keep-alive\r\n' : '';
  }
}
