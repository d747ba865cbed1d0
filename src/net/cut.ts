import type { Socket } from 'node:net';
import type { Address } from '../config/address.js';
import { lackedCloseNotify } from './tls/watched-end.js';

const NO_CLOSE_NOTIFY =
  'TLS ended without close_notify; if this server never sends one, set tls.requireCloseNotify: false';

/** At the "end" of a socket to an upstream: why a body that ends there is not whole, if it is not. */
export function whyCut(socket: Socket, address: Address, watchesEnd: boolean): Error | undefined {
  if (watchesEnd) return lackedCloseNotify(socket) ? new Error(NO_CLOSE_NOTIFY) : undefined;
  // Node reports a reset that arrives together with data as an orderly end. Only a reset leaves no remote address.
  return address.path === undefined && socket.remoteAddress === undefined
    ? new Error('the connection was reset')
    : undefined;
}
