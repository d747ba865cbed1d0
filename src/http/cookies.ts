import { equals, equalsLower, find, type Span, skipBlanks, trimBlanks } from './bytes.js';
import { Field } from './fields.js';
import type { Section } from './section.js';

const SEMICOLON = 59;
const EQUALS = 61;
const QUOTE = 34;

/** Finds one cookie by name, in requests and in responses alike. */
export class CookieReader {
  readonly #name: Buffer;
  readonly #likeNginx: boolean;

  /** nginx matches the name in any case and keeps quotes; otherwise the name is exact and outer quotes go. */
  constructor(name: string, likeNginx = false) {
    this.#name = Buffer.from(likeNginx ? name.toLowerCase() : name);
    this.#likeNginx = likeNginx;
  }

  /** Puts the first such cookie of any `Cookie` line into `value`. False if there is none, or it is empty. */
  read(head: Section, value: Span): boolean {
    const { bytes } = head;
    for (let index = head.indexOf(Field.Cookie); index >= 0; index = head.indexOf(Field.Cookie, index + 1)) {
      const lineEnd = head.valueEnd(index);
      for (let at = head.valueStart(index); at < lineEnd; ) {
        const end = find(SEMICOLON, bytes, at, lineEnd);
        if (this.#readPair(bytes, at, end, value)) return value.end > value.start;
        at = end + 1;
      }
    }
    return false;
  }

  /** Puts the value that a response sets into `value`. The last `Set-Cookie` wins, as in a browser. */
  readSet(head: Section, value: Span): boolean {
    let found = false;
    for (let index = head.indexOf(Field.SetCookie); index >= 0; index = head.indexOf(Field.SetCookie, index + 1)) {
      const start = head.valueStart(index);
      const end = find(SEMICOLON, head.bytes, start, head.valueEnd(index));
      if (this.#readPair(head.bytes, start, end, value)) found = value.end > value.start;
    }
    return found;
  }

  #readPair(bytes: Buffer, from: number, to: number, value: Span): boolean {
    const nameStart = skipBlanks(bytes, from, to);
    const nameEnd = nameStart + this.#name.length;
    if (nameEnd >= to || !(this.#likeNginx ? equalsLower : equals)(bytes, nameStart, nameEnd, this.#name)) return false;
    const sign = skipBlanks(bytes, nameEnd, to);
    if (sign === to || bytes[sign] !== EQUALS) return false;
    const start = skipBlanks(bytes, sign + 1, to);
    const end = this.#likeNginx ? to : trimBlanks(bytes, start, to);
    const quote = !this.#likeNginx && end - start >= 2 && bytes[start] === QUOTE && bytes[end - 1] === QUOTE ? 1 : 0;
    value.set(bytes, start + quote, end - quote);
    return true;
  }
}
