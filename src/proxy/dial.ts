import { connect, type OnReadOpts, type Socket } from 'node:net';
import { connect as connectTls } from 'node:tls';
import type { Address } from '../config/address.js';

/** Opens a connection to an upstream, for requests and health checks alike. */
export function dial({ host, port, path, secure }: Address, onread?: OnReadOpts): Socket {
  const options = { ...(path === undefined ? { host, port } : { path }), onread, allowHalfOpen: true };
  return (secure ? connectTls(options) : connect(options)).setNoDelay(true);
}

/** The event after which bytes may be sent. */
export function readyEvent(address: Address): string {
  return address.secure ? 'secureConnect' : 'connect';
}
