import { DIGIT, FIELD_TEXT, find, LF, latin1, SPACE, skip } from './bytes.js';
import { HttpError } from './errors.js';
import { Field } from './fields.js';
import { Head, UNTIL_CLOSE } from './head.js';
import { HeadRepair } from './repair.js';
import { pastLineEnd, type Repair } from './section.js';

const MALFORMED = 'the status line is malformed';

export class ResponseHead extends Head {
  status = 0;
  /** Set before reading: the answer to a HEAD has no body, whatever its fields say. */
  answersHead = false;

  /** How long the upstream says that it keeps an idle connection, in milliseconds, or -1. */
  get keepAliveHint(): number {
    const index = this.indexOf(Field.KeepAlive);
    const match = index < 0 ? null : /timeout=(\d{1,6})/i.exec(this.value(index));
    return match ? Number(match[1]) * 1000 : -1;
  }

  protected override scanStartLine(bytes: Buffer, start: number, end: number): number {
    if (start + 13 > end) {
      if (find(LF, bytes, start, end) < end) throw new HttpError(400, MALFORMED);
      return -1;
    }
    this.scanVersion(bytes, start);
    if (bytes[start + 8] !== SPACE || skip(DIGIT, bytes, start + 9, start + 13) !== start + 12) {
      throw new HttpError(400, MALFORMED);
    }
    this.status = (bytes[start + 9] - 48) * 100 + (bytes[start + 10] - 48) * 10 + bytes[start + 11] - 48;
    if (this.status < 100) throw new HttpError(400, MALFORMED);
    const lineEnd = bytes[start + 12] === SPACE ? skip(FIELD_TEXT, bytes, start + 13, end) : start + 12;
    return pastLineEnd(bytes, lineEnd, end, MALFORMED);
  }

  protected override interpret(): void {
    const { status } = this;
    // RFC 9110 section 15.2.2. Without the field, the client would wait for a final response inside the tunnel.
    if (status === 101 && this.list(Field.Upgrade) === '') throw new HttpError(400, 'a 101 has no Upgrade field');
    const declared = this.declaredLength(UNTIL_CLOSE);
    this.length = status === 101 ? UNTIL_CLOSE : this.#hasBody(status) ? declared : 0;
    this.readConnection();
    // A 204 that declares a body may yet send one, which would be read as the next response.
    const mayOverrun = status === 204 && declared !== 0 && declared !== UNTIL_CLOSE;
    if (this.length === UNTIL_CLOSE || mayOverrun || this.doubtful) this.persistent = false;
  }

  protected override beginRepair(): Repair {
    return new HeadRepair((status) => this.#hasBody(status));
  }

  #hasBody(status: number): boolean {
    return !this.answersHead && status >= 200 && status !== 204 && status !== 304;
  }
}

/** A response head of our own. `text` ends with the empty line. */
export function responseHeadOf(text: string): ResponseHead {
  const head = new ResponseHead();
  head.read(latin1(text), 0, text.length);
  return head;
}

export const CONTINUE = responseHeadOf('HTTP/1.1 100 Continue\r\n\r\n');
