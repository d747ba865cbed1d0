// The preconditions of a write (RFC 9110 section 13), for when the upstream that takes it does not have the object.
import { latin1 } from './bytes.js';
import type { RequestHead } from './request-head.js';

/** The values of an object's `ETag` and `Last-Modified`. */
export interface Validators {
  readonly etag?: string;
  readonly lastModified?: string;
}

const NAMES = ['if-match', 'if-none-match', 'if-unmodified-since'];
const FIELDS = NAMES.map(latin1);
/** A tag may hold a comma. One without quotes is not valid, but stores send them and clients send them back. */
const TAG = /(?:W\/)?"[^"]*"|[^\s,]+/g;
/** The three forms of RFC 9110 section 5.6.7. */
const DATE = /^[A-Z][a-z]+, \d\d[ -][A-Z][a-z]{2}[ -]\d{2,4} \d\d:\d\d:\d\d GMT$/;
const ASCTIME = /^[A-Z][a-z]{2} [A-Z][a-z]{2} [ \d]\d \d\d:\d\d:\d\d \d{4}$/;

export function hasPreconditions(head: RequestHead): boolean {
  return FIELDS.some((name) => head.indexOfName(name) >= 0);
}

export function removePreconditions(head: RequestHead): void {
  for (const name of NAMES) head.remove(name);
}

/**
 * Judges a write by RFC 9110 section 13.2.2. `object` is undefined if none exists. The result is undefined if the object
 * lacks the validator that would tell.
 */
export function preconditionsHold(head: RequestHead, object: Validators | undefined): boolean | undefined {
  const [match, noneMatch, since] = FIELDS.map((name) => listOf(head, name));
  const expected = match === undefined ? isUnmodified(since, object) : matches(match, object, equalsStrongly);
  const excluded = noneMatch === undefined ? false : matches(noneMatch, object, equalsWeakly);
  if (expected === false || excluded === true) return false;
  return expected === undefined || excluded === undefined ? undefined : true;
}

function listOf(head: RequestHead, name: Buffer): string | undefined {
  const values: string[] = [];
  for (let at = head.indexOfName(name); at >= 0; at = head.indexOfName(name, at + 1)) values.push(head.value(at));
  return values.length === 0 ? undefined : values.join(', ');
}

function matches(list: string, object: Validators | undefined, equals: typeof equalsWeakly): boolean | undefined {
  if (object === undefined) return false;
  const tags: string[] = list.match(TAG) ?? [];
  if (tags.includes('*')) return true;
  const { etag } = object;
  return etag ? tags.some((tag) => equals(tag, etag)) : undefined;
}

/** RFC 9110 section 8.8.3.2. */
function equalsStrongly(a: string, b: string): boolean {
  return a === b && !a.startsWith('W/');
}

export function equalsWeakly(a: string, b: string): boolean {
  return a.replace(/^W\//, '') === b.replace(/^W\//, '');
}

/** RFC 9110 section 13.1.4: the field is ignored unless it is one date, and there is an object to have a date. */
function isUnmodified(since: string | undefined, object: Validators | undefined): boolean | undefined {
  const limit = timeOf(since);
  if (Number.isNaN(limit) || object === undefined) return true;
  const modified = timeOf(object.lastModified);
  return Number.isNaN(modified) ? undefined : modified <= limit;
}

function timeOf(text = ''): number {
  if (ASCTIME.test(text)) return Date.parse(`${text} GMT`);
  return DATE.test(text) ? Date.parse(text) : Number.NaN;
}
