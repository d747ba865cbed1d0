import type { ResponseHead } from './response-head.js';

/** Orders two values of a version field: above 0 if `a` is newer, below 0 if `b` is. An empty one is the oldest. */
export function compareVersions(a: string, b: string): number {
  const [first, second] = [unquoted(a), unquoted(b)];
  if (first === '' || second === '') return order(first, second);
  // As doubles, timestamps in nanoseconds would be equal to their neighbours.
  if (/^\d{1,40}$/.test(first) && /^\d{1,40}$/.test(second)) return order(BigInt(first), BigInt(second));
  return order(numberOf(first), numberOf(second)) || order(first, second);
}

/** The value of the field `name`, given in lower case. It is empty if there is none. */
export function versionOf(head: ResponseHead, name: Buffer): string {
  const index = head.indexOfName(name);
  return index < 0 ? '' : head.value(index);
}

function order<Value>(a: Value, b: Value): number {
  return Number(a > b) - Number(a < b);
}

function unquoted(value: string): string {
  return value.replace(/^(?:W\/)?"(.*)"$/, '$1');
}

function numberOf(text: string): number {
  if (/^\d+(\.\d+)?$/.test(text)) return Number(text);
  return /\d\d:\d\d:\d\d/.test(text) ? Date.parse(text) : Number.NaN;
}
