import type { TLSSocket } from 'node:tls';
import type { Address } from '../../config/address.js';

/** Some servers take each ticket once. */
const MAX_TICKETS = 8;
/** A resumed handshake shows no certificate, and renews its own ticket. This is how long one check is relied on. */
const VERIFIED_MS = 10 * 60_000;

/** By address object, which stands for a server and the settings that it was verified under. */
const caches = new WeakMap<Address, { tickets: Buffer[]; verifiedAt: number }>();

export function sessionFor(address: Address): Buffer | undefined {
  const cache = caches.get(address);
  if (cache === undefined || performance.now() - cache.verifiedAt > VERIFIED_MS) return undefined;
  return cache.tickets.length > 1 ? cache.tickets.pop() : cache.tickets[0];
}

/** Node tells of a session only once the server has been verified. */
export function keepSessions(address: Address, socket: TLSSocket): void {
  const forget = (): unknown => caches.delete(address);
  socket.once('error', forget).once('secureConnect', () => {
    socket.off('error', forget);
    if (!socket.isSessionReused()) caches.set(address, { tickets: [], verifiedAt: performance.now() });
  });
  socket.on('session', (ticket) => {
    const tickets = caches.get(address)?.tickets ?? [];
    if (tickets.push(ticket) > MAX_TICKETS) tickets.shift();
  });
}
