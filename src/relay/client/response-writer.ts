import type { Socket } from 'node:net';
import { writeChunk, writeLastChunk, writeResponseHead } from '../../http/forward.js';
import type { RequestHead } from '../../http/request-head.js';
import type { ResponseHead } from '../../http/response-head.js';
import type { ClientSide } from '../../pipeline/sides.js';
import { output } from '../output.js';

/** What a `ResponseWriter` needs from its connection. */
export interface WriterConnection extends Pick<ClientSide, 'flush' | 'abort' | 'resumeRequest'> {
  readonly socket: Socket;
  readonly head: RequestHead;
  /** Whether another request may follow this one. */
  readonly reusable: boolean;
  onTunnel(): void;
  onResponseEnd(): void;
}

/** Frames responses for an HTTP/1 client, one after another. */
export class ResponseWriter implements ClientSide {
  /** Whether the connection ends with this response. */
  closes = false;
  /** Whether only the end of the connection tells the client where the body ends. */
  unframed = false;
  ended = false;
  /** Bytes of body in all its responses. */
  carried = 0;
  #chunked = false;
  readonly #connection: WriterConnection;

  constructor(connection: WriterConnection) {
    this.#connection = connection;
  }

  interim(head: ResponseHead): void {
    const { socket, head: request } = this.#connection;
    // RFC 9110 section 15.2: HTTP/1.0 has no 1xx.
    if (request.minor === 1) writeResponseHead(output.to(socket), head, false, '');
  }

  head(head: ResponseHead): void {
    const connection = this.#connection;
    const { minor } = connection.head;
    const unsized = head.length < 0 && head.status !== 101;
    this.#chunked = unsized && minor === 1;
    this.unframed = unsized && !this.#chunked;
    this.closes = this.unframed || !connection.reusable;
    this.ended = false;
    const line = this.closes ? 'Connection: close\r\n' : minor === 0 ? 'Connection: keep-alive\r\n' : '';
    writeResponseHead(output.to(connection.socket), head, this.#chunked, line);
    if (head.status === 101) connection.onTunnel();
  }

  data(bytes: Buffer, start: number, end: number): void {
    this.carried += end - start;
    output.to(this.#connection.socket);
    if (this.#chunked) writeChunk(output, bytes, start, end);
    else output.put(bytes, start, end);
  }

  flush(): boolean {
    return this.#connection.flush();
  }

  end(trailers: string): void {
    this.ended = true;
    if (this.#chunked) writeLastChunk(output.to(this.#connection.socket), trailers);
    this.#connection.onResponseEnd();
  }

  abort(): void {
    this.#connection.abort();
  }

  resumeRequest(): void {
    this.#connection.resumeRequest();
  }
}
