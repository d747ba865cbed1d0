import { connect, isIP, type LookupFunction, type OnReadOpts, type Socket } from 'node:net';
import { connect as connectTls } from 'node:tls';
import type { Address } from '../config/address.js';

/** Opens a connection to an upstream, for requests and health checks alike. */
export function dial({ host, port, path, secure, ips }: Address, onread?: OnReadOpts): Socket {
  const target = path === undefined ? { host, port, lookup: ips && lookupOf(ips) } : { path };
  const options = { ...target, onread, allowHalfOpen: true };
  return (secure ? connectTls(options) : connect(options)).setNoDelay(true);
}

/** The event after which bytes may be sent. */
export function readyEvent(address: Address): string {
  return address.secure ? 'secureConnect' : 'connect';
}

/** Answers from addresses that are already known. Node tries them in turn. */
function lookupOf(ips: readonly string[]): LookupFunction {
  const all = ips.map((address) => ({ address, family: isIP(address) }));
  return (_host, options, done) =>
    setImmediate(() => (options.all ? done(null, all) : done(null, all[0].address, all[0].family)));
}
