// Rewrites a response's head or trailers that the strict scan refused. The result is scanned strictly in its turn,
// so whatever is left as it was here is still refused.
import { CR, find, LF } from './bytes.js';
import { HttpError } from './errors.js';
import { MAX_FIELDS, type Repair } from './section.js';

const FIELD = /^([\w!#$%&'*+.^`|~-]+)([ \t]*):/;
const FRAMING = /^(content-length|transfer-encoding):/i;
const LENGTH = /^content-length:/i;
/** RFC 9110 section 5.5. A CR is left, to be refused: some parsers end a line there and some do not. */
const CONTROL = /[^\t\r -~\x80-\xff]/g;
const STATUS_LINE = /^HTTP\/(\d\.\d)[ \t]+(\d{3})(?:[ \t]([^\r]*))?$/;

/** Takes lines that end in CRLF or LF (RFC 9112 section 2.2) up to an empty one, and unfolds them. */
abstract class LineRepair implements Repair {
  doubtful = false;
  /** Where the first line not yet taken starts, from the start of the section. */
  #taken = 0;
  protected fields: string[] = [];

  scan(bytes: Buffer, start: number, end: number): number {
    for (;;) {
      const from = start + this.#taken;
      const lineFeed = find(LF, bytes, from, end);
      if (lineFeed === end) {
        this.peek(bytes.toString('latin1', from, Math.min(end, from + 5)));
        return -1;
      }
      this.#taken = lineFeed + 1 - start;
      const bare = lineFeed === from || bytes[lineFeed - 1] !== CR;
      if (bare) this.doubtful = true;
      if (this.take(bytes.toString('latin1', from, bare ? lineFeed : lineFeed - 1))) return lineFeed + 1;
    }
  }

  abstract finish(): string;

  /** Sees the start of a line that has yet to end. */
  protected peek(_text: string): void {}

  /** Returns whether the line ends the section. */
  protected take(line: string): boolean {
    if (line === '') return true;
    const { fields } = this;
    // RFC 9112 section 5.2.
    if (/^[ \t]/.test(line) && fields.length > 0) {
      fields[fields.length - 1] += line.replace(/^[ \t]+/, ' ');
      this.doubtful = true;
      return false;
    }
    if (fields.length === MAX_FIELDS) throw new HttpError(431, `there are more than ${MAX_FIELDS} header fields`);
    // RFC 9112 section 5.1: a proxy removes blanks before the colon.
    const [whole, name, blanks] = FIELD.exec(line) ?? [''];
    if (blanks !== '') this.doubtful = true;
    fields.push(blanks ? `${name}:${line.slice(whole.length)}` : line);
    return false;
  }

  protected fieldLines(): string {
    // A space could make a framing field valid that another parser reads otherwise.
    return `${this.fields.map((line) => `${FRAMING.test(line) ? line : line.replace(CONTROL, ' ')}\r\n`).join('')}\r\n`;
  }
}

export class TrailerRepair extends LineRepair {
  /** The body is whole by now, and a trailer with a bad name is not worth failing it for. */
  finish(): string {
    const kept = this.fields.filter((line) => !line.includes(':') || (FIELD.test(line) && !FRAMING.test(line)));
    if (kept.length < this.fields.length) this.doubtful = true;
    this.fields = kept;
    return this.fieldLines();
  }
}

export class HeadRepair extends LineRepair {
  #version = '';
  #status = '';
  #reason = '';
  readonly #hasBody: (status: number) => boolean;

  constructor(hasBody: (status: number) => boolean) {
    super();
    this.#hasBody = hasBody;
  }

  finish(): string {
    const coded = this.fields.some((line) => /^transfer-encoding:/i.test(line));
    // RFC 9112 section 6.1: chunks in HTTP/1.0 are read, and then the connection is closed.
    if (!this.#version.startsWith('1.') || (coded && this.#version === '1.0')) {
      this.#version = '1.1';
      this.doubtful = true;
    }
    this.#settleLength(coded);
    return `HTTP/${this.#version} ${this.#status} ${this.#reason}\r\n${this.fieldLines()}`;
  }

  /** Another protocol may never send a line end. */
  protected override peek(text: string): void {
    if (this.#status === '' && text !== '\r' && !'HTTP/'.startsWith(text)) throw malformed();
  }

  protected override take(line: string): boolean {
    if (this.#status !== '') return super.take(line);
    if (line === '') {
      // It may be the end of an earlier response that was longer than it said.
      this.doubtful = true;
      return false;
    }
    const match = STATUS_LINE.exec(line);
    if (!match) throw malformed();
    [, this.#version, this.#status] = match;
    this.#reason = (match[3] ?? '').replace(CONTROL, ' ');
    return false;
  }

  /** Leaves at most one `Content-Length` (RFC 9110 section 8.6), and none beside chunks (RFC 9112 section 6.3). */
  #settleLength(coded: boolean): void {
    const items = this.fields
      .filter((line) => LENGTH.test(line))
      .flatMap((line) => line.replace(LENGTH, '').split(','));
    if (items.length === 0) return;
    const lengths = items.map((item) => /^[ \t]*(\d+)[ \t]*$/.exec(item)?.[1] ?? '');
    const [length, ...others] = new Set(lengths.map((digits) => digits.replace(/^0+(?=\d)/, '')));
    if (length === '' || others.length > 0) throw new HttpError(400, 'Content-Length is not one number');
    if (!coded && lengths.length === 1 && lengths[0].length <= 15) return;
    this.doubtful = true;
    this.fields = this.fields.filter((line) => !LENGTH.test(line));
    // A length too large to count does no harm where no body follows.
    const needless = coded || (length.length > 15 && !this.#hasBody(Number(this.#status)));
    if (!needless) this.fields.push(`Content-Length: ${length}`);
  }
}

function malformed(): HttpError {
  return new HttpError(400, 'the status line is malformed');
}
