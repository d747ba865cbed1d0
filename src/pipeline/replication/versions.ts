import type { ResponseHead } from '../../http/response-head.js';

/** Whether `a` is newer than `b` by the field `name`, given in lower case. A response without it is the oldest. */
export function isNewer(a: ResponseHead, b: ResponseHead, name: Buffer): boolean {
  const [first, second] = [versionOf(a, name), versionOf(b, name)];
  if (first === '' || second === '') return first !== '';
  // As doubles, timestamps in nanoseconds would be equal to their neighbours.
  if (/^\d{1,40}$/.test(first) && /^\d{1,40}$/.test(second)) return BigInt(first) > BigInt(second);
  const [x, y] = [numberOf(first), numberOf(second)];
  return x === y || Number.isNaN(x) || Number.isNaN(y) ? first > second : x > y;
}

function versionOf(head: ResponseHead, name: Buffer): string {
  const index = head.indexOfName(name);
  return index < 0 ? '' : head.value(index).replace(/^(?:W\/)?"(.*)"$/, '$1');
}

function numberOf(text: string): number {
  if (/^\d+(\.\d+)?$/.test(text)) return Number(text);
  return /\d\d:\d\d:\d\d/.test(text) ? Date.parse(text) : Number.NaN;
}
