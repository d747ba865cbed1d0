// One request to a store, and its response. node:http allocates for every read, which is most of the cost of a copy.
import { type OutgoingHttpHeaders, validateHeaderName, validateHeaderValue } from 'node:http';
import { BodyReader } from '../http/body.js';
import { latin1 } from '../http/bytes.js';
import { ResponseHead } from '../http/response-head.js';
import type { Link, Links, LinkUser } from './links.js';
import { Pieces } from './pieces.js';

/** When one of these is repeated, the first counts. Others are joined. */
const SINGLE = new Set(['content-length', 'content-type', 'etag', 'last-modified', 'location']);
/** Made once, since a stack trace is dear. */
const CLOSED = new Error('the connection was closed');
/** Only the code and the config ask for fields, so there are few. */
const NAMES = new Map<string, Buffer>();

function nothing(): void {}

export class Call implements LinkUser {
  statusCode = 0;
  /** Resolves with the response's head. */
  readonly answered: Promise<void>;
  /** Whether the whole response has come. */
  complete = false;
  /** Whether its connection has served another request. */
  reused = false;
  readonly #links: Links;
  readonly #head = new ResponseHead();
  readonly #body = new BodyReader('response');
  readonly #pieces = new Pieces();
  readonly #chunked: boolean;
  #link: Link | undefined;
  /** The request's head, which goes with its first bytes. */
  #unsent: string;
  #sent = false;
  #ignored = false;
  #error: Error | undefined;
  #onAnswer: () => void = nothing;
  #onFailure: (error: Error) => void = nothing;
  #wakeReader: () => void = nothing;
  #wakeWriter: () => void = nothing;

  constructor(links: Links, method: string, path: string, fields: OutgoingHttpHeaders) {
    this.#links = links;
    this.#unsent = headOf(method, path, fields);
    this.#chunked = 'transfer-encoding' in fields;
    this.#head.answersHead = method === 'HEAD';
    this.answered = new Promise((resolve, reject) => {
      this.#onAnswer = resolve;
      this.#onFailure = reject;
    });
    links.lend(this);
  }

  /** Whether `read` has given the last of the body. */
  get exhausted(): boolean {
    return this.complete && this.#pieces.empty;
  }

  /** A field of the response, by its name in lower case. */
  field(name: string): string | undefined {
    if (!NAMES.has(name)) NAMES.set(name, latin1(name));
    const [head, lower] = [this.#head, NAMES.get(name) as Buffer];
    let value: string | undefined;
    for (let at = head.indexOfName(lower); at >= 0; at = SINGLE.has(name) ? -1 : head.indexOfName(lower, at + 1))
      value = value === undefined ? head.value(at) : `${value}, ${head.value(at)}`;
    return value;
  }

  /** Gives a promise if the bytes are still in use. It never rejects: a failure shows in the response. */
  write(bytes: Buffer | undefined, last: boolean): Promise<void> | undefined {
    if (this.#error) return undefined;
    const socket = this.#link?.socket;
    if (!socket) return this.#writable().then(() => this.write(bytes, last));
    const framed = this.#chunked && bytes;
    const before = framed ? `${this.#unsent}${bytes.length.toString(16)}\r\n` : this.#unsent;
    const after = `${framed ? '\r\n' : ''}${this.#chunked && last ? '0\r\n\r\n' : ''}`;
    const written = (): void => {
      if (socket.writableLength === 0) this.#wakeWriter();
    };
    this.#unsent = '';
    this.#sent = last;
    if (bytes || after) {
      socket.cork();
      for (const part of [before, bytes, after]) if (part?.length) socket.write(part, 'latin1', written);
      socket.uncork();
    } else if (before) socket.write(before, 'latin1', written);
    return socket.writableLength === 0 ? undefined : this.#writable();
  }

  /** The next piece of the body, if one has come. It is valid until the next `read` or `discard`. */
  read(): Buffer | undefined {
    const piece = this.#pieces.take();
    if (!piece) this.#link?.socket.resume();
    return piece;
  }

  /** For when `read` gave nothing. Resolves when it is worth another try. */
  async more(): Promise<void> {
    if (!this.#error)
      await new Promise<void>((resolve) => {
        this.#wakeReader = resolve;
      });
    if (this.#error && !this.complete && this.#pieces.empty) throw this.#error;
  }

  /** Lets the body pass unread. */
  resume(): this {
    this.#ignored = true;
    this.#pieces.clear();
    if (this.complete) this.discard();
    else this.#link?.socket.resume();
    return this;
  }

  /** Keeps the connection only if the exchange is over. */
  discard(): void {
    this.#fail(CLOSED);
    this.#pieces.clear();
  }

  onLink(link: Link, reused: boolean): void {
    this.#link = link;
    this.reused = reused;
    this.#wakeWriter();
  }

  onBytes(bytes: Buffer, end: number): boolean {
    try {
      let at = 0;
      while (this.statusCode === 0 && at < end) at = this.#readHead(bytes, at, end);
      if (this.statusCode === 0) return true;
      at = this.#body.read(bytes, at, end, this.#pieces);
      if (this.#ignored) this.#pieces.clear();
      if (this.#body.done) this.#finish(at === end);
      this.#wakeReader();
    } catch (error) {
      this.#fail(error as Error);
    }
    return this.complete || this.#pieces.empty;
  }

  onSilence(): void {
    if (this.#ignored) this.discard();
  }

  onClose(error: Error | undefined): void {
    this.complete ||= !error && this.#body.endsAtClose;
    const text = this.statusCode === 0 ? 'socket hang up' : 'aborted';
    this.#fail(error ?? Object.assign(new Error(text), { code: 'ECONNRESET' }));
  }

  #readHead(bytes: Buffer, start: number, end: number): number {
    const head = this.#head;
    const next = head.read(bytes, start, end);
    if (next < 0) return end;
    if (head.status < 200 && head.status !== 101) return next;
    if (head.bytes === bytes) head.bytes = Buffer.from(bytes.subarray(0, head.end));
    this.statusCode = head.status;
    this.#body.begin(head.length);
    this.#link?.expireBefore(head.keepAliveHint);
    this.#onAnswer();
    return next;
  }

  /** A connection whose response came before the end of the request is not used again. */
  #finish(clean: boolean): void {
    const link = this.#link as Link;
    this.complete = true;
    if (!this.#sent || link.socket.writableLength > 0) return;
    this.#link = undefined;
    this.#error = CLOSED;
    this.#links.takeBack(link, clean && this.#head.persistent && !this.#body.doubtful);
    this.#wakeWriter();
  }

  #fail(error: Error): void {
    if (this.#error) return;
    const link = this.#link;
    this.#error = error;
    this.#link = undefined;
    if (link) this.#links.takeBack(link, false);
    else this.#links.forget(this);
    if (this.statusCode === 0) this.#onFailure(error);
    this.#wakeReader();
    this.#wakeWriter();
  }

  #writable(): Promise<void> {
    return new Promise((resolve) => {
      this.#wakeWriter = resolve;
    });
  }
}

function headOf(method: string, path: string, fields: OutgoingHttpHeaders): string {
  if (/[^!-\xff]/.test(path)) throw new TypeError('Request path contains unescaped characters');
  let head = `${method} ${path} HTTP/1.1\r\n`;
  for (const name in fields) {
    const value = String(fields[name]);
    validateHeaderName(name);
    validateHeaderValue(name, value);
    head += `${name}: ${value}\r\n`;
  }
  return `${head}\r\n`;
}
