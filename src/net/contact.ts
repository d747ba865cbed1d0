import type { Address } from '../config/address.js';
import { codeOf } from '../util/errors.js';

/** What an attempt to connect says of an address: a server is there, none is, or it cannot tell. */
export type Contact = 'present' | 'absent' | 'unsure';

const ABSENT = ['ECONNREFUSED', 'ENOENT', 'EHOSTUNREACH'];
/** How a name's IPv6 address fails on a machine without IPv6. */
const UNUSABLE = ['EADDRNOTAVAIL', 'ENETUNREACH', 'EAFNOSUPPORT'];

/** For a failure to connect that is not our own. A time-out has no error. */
export function contactOf(error: unknown): Contact {
  const codes = (error instanceof AggregateError ? error.errors : [error]).map((one) => codeOf(one) ?? '');
  // A Unix socket whose listen queue is full.
  if (codes.includes('EAGAIN')) return 'present';
  const tried = codes.filter((code) => !UNUSABLE.includes(code));
  return tried.length > 0 && tried.every((code) => ABSENT.includes(code)) ? 'absent' : 'unsure';
}

/** Equal for addresses that connect to the same sockets. */
export function placeOf({ path, host, port, ips }: Address): string {
  return path ?? `${ips ?? host} ${port}`;
}

/** Equal for addresses of the same store. A name stays one store, whatever it resolves to. */
export function siteOf({ path, host, port }: Address): string {
  return path ?? `${host} ${port}`;
}
