import { equals, equalsLower, find, Span, skipBlanks, trimBlanks } from './bytes.js';
import { Field } from './fields.js';
import type { Section } from './section.js';

const SEMICOLON = 59;
const EQUALS = 61;
const QUOTE = 34;
/** How many cookies of one name are looked at. */
export const MOST_NAMESAKES = 8;
const found = new Span();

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
    return this.readNth(head, value, 0) && value.end > value.start;
  }

  /** A browser sends one for each domain and path that has set the name. False if there are only `nth` of them. */
  readNth(head: Section, value: Span, nth: number): boolean {
    const { bytes } = head;
    let left = nth;
    for (let index = head.indexOf(Field.Cookie); index >= 0; index = head.indexOf(Field.Cookie, index + 1)) {
      const lineEnd = head.valueEnd(index);
      for (let at = head.valueStart(index); at < lineEnd; ) {
        const end = find(SEMICOLON, bytes, at, lineEnd);
        if (this.#readPair(bytes, at, end, value) && left-- === 0) return true;
        at = end + 1;
      }
    }
    return false;
  }

  /** Every value that a response sets and does not expire. Each may be for a path or domain of its own. */
  valuesSet(head: Section): string[] {
    const values: string[] = [];
    for (let index = head.indexOf(Field.SetCookie); index >= 0; index = head.indexOf(Field.SetCookie, index + 1)) {
      const start = head.valueStart(index);
      const end = find(SEMICOLON, head.bytes, start, head.valueEnd(index));
      if (!this.#readPair(head.bytes, start, end, found) || found.end === found.start) continue;
      if (!expires(head.bytes.toString('latin1', end, head.valueEnd(index)))) values.push(found.toString());
    }
    return values;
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

/** RFC 6265 sections 5.1.1 and 5.3: the last valid `Max-Age` decides, and failing that the last valid `Expires`. */
function expires(attributes: string): boolean {
  const maxAge = [...attributes.matchAll(/;[ \t]*max-age[ \t]*=[ \t]*(-?\d+)[ \t]*(?=;|$)/gi)].at(-1);
  if (maxAge) return Number(maxAge[1]) <= 0;
  const dates = [...attributes.matchAll(/;[ \t]*expires[ \t]*=([^;]{0,64})/gi)].map(([, date]) =>
    // Date.parse would take a bare number for a year, and 55 for 1955.
    /\d:\d+:\d/.test(date)
      ? Date.parse(date.replace(/([- ])([56]\d )/, (_all, before, year) => `${before}20${year}`))
      : Number.NaN,
  );
  return (dates.findLast((time) => !Number.isNaN(time)) ?? Number.NaN) <= Date.now();
}
