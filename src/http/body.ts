import { CR, FIELD_TEXT, LF, SPACE, TAB } from './bytes.js';
import { HttpError } from './errors.js';
import { Field, FORWARDING, HOP_BY_HOP } from './fields.js';
import { CHUNKED, UNTIL_CLOSE } from './head.js';
import { TrailerRepair } from './repair.js';
import { type Repair, Section } from './section.js';

export interface BodySink {
  /** The bytes are only borrowed: they may change once the call returns. */
  data(bytes: Buffer, start: number, end: number): void;
}

const MAX_CHUNK_LINE = 4096;
const SEMICOLON = 59;
/** RFC 9110 section 6.5.1: nothing that frames, routes or identifies may arrive after the body. */
const NOT_IN_TRAILERS = HOP_BY_HOP | FORWARDING | Field.Host | Field.ContentLength | Field.Expect | Field.Cookie;
const HEX = Int8Array.from({ length: 256 }, (_, byte) =>
  '0123456789abcdef'.indexOf(String.fromCharCode(byte).toLowerCase()),
);

enum State {
  Done,
  Counted,
  Endless,
  Size,
  AfterSize,
  Extension,
  SizeLf,
  Chunk,
  ChunkCr,
  ChunkLf,
  LastCr,
  LastLf,
  Trailers,
}

class ResponseTrailers extends Section {
  protected override beginRepair(): Repair {
    return new TrailerRepair();
  }
}

/** Finds where a body ends and hands on its content without the framing (RFC 9112 sections 6 and 7). */
export class BodyReader {
  /** Once done: the trailer lines that may be forwarded, each ending in CRLF. */
  trailers = '';
  /** Whether chunks or trailers needed a repair that leaves the connection unfit for another message. */
  doubtful = false;
  #state = State.Done;
  #left = 0;
  #lineLength = 0;
  #section: Section | undefined;
  readonly #lenient: boolean;

  /** Sloppy chunks and trailers are accepted only in a response. */
  constructor(of: 'request' | 'response' = 'request') {
    this.#lenient = of === 'response';
  }

  begin(length: number): void {
    this.trailers = '';
    this.#section = undefined;
    this.#lineLength = 0;
    this.#left = Math.max(length, 0);
    if (length === CHUNKED) this.#state = State.Size;
    else if (length === UNTIL_CLOSE) this.#state = State.Endless;
    else this.#state = length === 0 ? State.Done : State.Counted;
  }

  get done(): boolean {
    return this.#state === State.Done;
  }

  get endsAtClose(): boolean {
    return this.#state === State.Endless;
  }

  /** Returns the offset of the first byte that is not part of the body. */
  read(bytes: Buffer, start: number, end: number, sink: BodySink): number {
    let at = start;
    while (at < end && this.#state !== State.Done) {
      const state = this.#state;
      if (state === State.Counted || state === State.Chunk) {
        const stop = this.#left < end - at ? at + this.#left : end;
        this.#left -= stop - at;
        if (this.#left === 0) this.#state = state === State.Chunk ? State.ChunkCr : State.Done;
        sink.data(bytes, at, stop);
        at = stop;
      } else if (state === State.Endless) {
        sink.data(bytes, at, end);
        at = end;
      } else if (state === State.Trailers || (state === State.LastCr && bytes[at] !== CR)) {
        at = this.#readTrailers(bytes, at, end);
      } else {
        this.#state = this.#frame(bytes[at++]);
      }
    }
    return at;
  }

  #frame(byte: number): State {
    if (++this.#lineLength > MAX_CHUNK_LINE) throw new HttpError(400, 'a chunk size line is longer than 4 KiB');
    switch (this.#state) {
      case State.Size:
        if (HEX[byte] >= 0) {
          this.#left = this.#left * 16 + HEX[byte];
          if (this.#left > Number.MAX_SAFE_INTEGER) throw new HttpError(400, 'a chunk is too large');
          return State.Size;
        }
        if (this.#lineLength === 1) break;
        return byte === CR ? State.SizeLf : this.#afterSize(byte);
      case State.AfterSize:
        return this.#afterSize(byte);
      case State.Extension:
        if (byte === CR) return State.SizeLf;
        if (FIELD_TEXT[byte] === 1) return State.Extension;
        return this.#tolerate(byte === LF ? this.#endSizeLine() : State.Extension);
      case State.SizeLf:
        if (byte === LF) return this.#endSizeLine();
        break;
      case State.ChunkCr:
        if (byte === CR) return State.ChunkLf;
        this.#lineLength = 0;
        if (byte === LF) return this.#tolerate(State.Size);
        break;
      case State.ChunkLf:
        this.#lineLength = 0;
        if (byte === LF) return State.Size;
        break;
      case State.LastCr:
        return State.LastLf;
      case State.LastLf:
        if (byte === LF) return State.Done;
    }
    throw malformed();
  }

  /** Strictly, blanks after a chunk size are allowed only on the way to an extension. */
  #afterSize(byte: number): State {
    if (byte === SEMICOLON) return State.Extension;
    if (byte === SPACE || byte === TAB) return State.AfterSize;
    if (byte === CR) return this.#tolerate(State.SizeLf);
    if (byte === LF) return this.#tolerate(this.#endSizeLine());
    throw malformed();
  }

  #endSizeLine(): State {
    this.#lineLength = 0;
    return this.#left === 0 ? State.LastCr : State.Chunk;
  }

  #tolerate(next: State): State {
    if (!this.#lenient) throw malformed();
    this.doubtful = true;
    return next;
  }

  #readTrailers(bytes: Buffer, start: number, end: number): number {
    this.#state = State.Trailers;
    this.#section ??= this.#lenient ? new ResponseTrailers() : new Section();
    const section = this.#section;
    const next = section.read(bytes, start, end);
    if (next < 0) return end;
    this.doubtful ||= section.doubtful;
    for (let index = 0; index < section.count; index++) {
      if ((section.kind(index) & NOT_IN_TRAILERS) !== 0) continue;
      this.trailers += `${section.name(index)}: ${section.value(index)}\r\n`;
    }
    this.#section = undefined;
    this.#state = State.Done;
    return next;
  }
}

function malformed(): HttpError {
  return new HttpError(400, 'the chunked body is malformed');
}
