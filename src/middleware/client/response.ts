import { type IncomingMessage, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { TLSSocket } from 'node:tls';
import { EMPTY } from '../../http/bytes.js';
import { textOf, writeResponseHead } from '../../http/forward.js';
import type { ResponseHead } from '../../http/response-head.js';
import type { ClientSide } from '../../pipeline/sides.js';
import { setFields } from '../heads.js';

export interface ResponseEvents {
  onDrain(): void;
  onResume(): void;
  onTunnel(): void;
  /** The response has ended, one way or another. It may be called more than once. */
  onDone(): void;
}

/** Writes one response through the application's server or, for a tunnel, to the bare socket. */
export class HostResponse implements ClientSide {
  readonly #incoming: IncomingMessage;
  readonly #events: ResponseEvents;
  #response: ServerResponse | undefined;
  readonly #isUpgrade: boolean;
  /** Where the body goes, once the head has been written. */
  #out: ServerResponse | Socket | undefined;
  #headWaits = false;
  #behind = false;

  constructor(incoming: IncomingMessage, response: ServerResponse | undefined, events: ResponseEvents) {
    this.#incoming = incoming;
    this.#response = response;
    this.#isUpgrade = response === undefined;
    this.#events = events;
  }

  /** From here on, the request is ours to answer. */
  open(): void {
    const { socket } = this.#incoming;
    // The application may end the response itself, as a timeout does.
    this.#response?.once('close', () => this.#events.onDone());
    // A client that stops sending before its tunnel is open has left.
    if (this.#isUpgrade) socket.on('end', () => this.#out === socket || socket.destroy());
  }

  interim(): void {}

  head(head: ResponseHead): void {
    const { socket } = this.#incoming;
    const text = textOf((out) => writeResponseHead(out, head, false, ''));
    if (head.status === 101) {
      socket.write(text, 'latin1');
      this.#writeTo(socket);
      this.#events.onTunnel();
      return;
    }
    this.#response ??= responseOn(socket, this.#incoming);
    const response = this.#response;
    // The application has answered meanwhile, and what it sends is left alone.
    if (response.headersSent) return;
    const reason = setFields(response, text).slice('HTTP/1.1 200 '.length);
    response.writeHead(head.status, reason);
    this.#headWaits = head.length !== 0;
    this.#writeTo(response);
    if (this.#incoming.httpVersionMinor === 1) return;
    // node:http answers a client's close with one of its own, which would pass for the end of the body.
    const abort = (): void => this.abort();
    socket.prependOnceListener('end', abort);
    response.once('close', () => socket.off('end', abort));
  }

  data(bytes: Buffer, start: number, end: number): void {
    this.#headWaits = false;
    if (this.#out?.writableEnded === false && !this.#out.write(bytes.subarray(start, end))) this.#behind = true;
  }

  flush(): boolean {
    // An event stream may have nothing to say yet. flushHeaders would send the head as UTF-8, and the application may
    // have wrapped `write` in something that holds it back.
    if (this.#headWaits && !this.#out?.writableEnded) ServerResponse.prototype.write.call(this.#out, EMPTY, 'latin1');
    this.#headWaits = false;
    return !this.#behind;
  }

  end(): void {
    this.#out?.end();
    if (this.#out !== this.#incoming.socket) this.#events.onDone();
  }

  abort(): void {
    const { socket, httpVersionMinor } = this.#incoming;
    if (!this.#response?.writableEnded) {
      while (socket.writableCorked > 0) socket.uncork();
      // An orderly close would tell an HTTP/1.0 client that its body is whole. Only plain TCP can be reset.
      if (httpVersionMinor === 0 && !(socket instanceof TLSSocket) && socket.remotePort && !socket.destroyed)
        socket.resetAndDestroy();
      socket.destroy();
    }
    this.#events.onDone();
  }

  resumeRequest(): void {
    this.#events.onResume();
  }

  #writeTo(out: ServerResponse | Socket): void {
    this.#out = out;
    out.on('drain', () => {
      this.#behind = false;
      this.#events.onDrain();
    });
  }
}

/** node:http gives an upgrade no response object, but one is needed for every answer other than 101. */
function responseOn(socket: Socket, request: IncomingMessage): ServerResponse {
  const response = new ServerResponse(request);
  response.shouldKeepAlive = false;
  response.assignSocket(socket);
  response.on('finish', () => socket.destroySoon());
  socket.on('drain', () => response.emit('drain'));
  return response;
}
