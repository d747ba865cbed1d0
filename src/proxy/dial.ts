import { connect, isIP, type LookupFunction, type OnReadOpts, type Socket } from 'node:net';
import { connect as connectTls, createSecureContext, type SecureContext } from 'node:tls';
import type { Address } from '../config/address.js';
import type { ClientTls } from '../config/tls-schema.js';

const DEFAULTS = {};
const contexts = new WeakMap<object, SecureContext>();

/** Opens a connection to an upstream, for requests and health checks alike. */
export function dial({ host, port, path, secure, ips, tls }: Address, onread?: OnReadOpts): Socket {
  const target = path === undefined ? { host, port, lookup: ips && lookupOf(ips) } : { path };
  const options = { ...target, onread, allowHalfOpen: true };
  if (!secure) return connect(options).setNoDelay(true);
  // Node names no server unless it is told to, and an IP address may not be named.
  const servername = tls?.serverName ?? (isIP(host) ? undefined : host.replace(/\.$/, ''));
  return connectTls({
    ...options,
    servername,
    rejectUnauthorized: tls?.verify ?? true,
    secureContext: contextOf(tls ?? DEFAULTS),
  }).setNoDelay(true);
}

/** Making a context costs more than a handshake does. */
function contextOf(tls: Partial<ClientTls>): SecureContext {
  const context = contexts.get(tls) ?? createSecureContext({ ca: tls.ca, cert: tls.cert, key: tls.key });
  contexts.set(tls, context);
  return context;
}

/** The event after which bytes may be sent. */
export function readyEvent(address: Address): string {
  return address.secure ? 'secureConnect' : 'connect';
}

/** Answers from addresses that are already known. Node tries them in turn. */
function lookupOf(ips: readonly string[]): LookupFunction {
  const all = ips.map((address) => ({ address, family: isIP(address) }));
  return (host, options, done) =>
    setImmediate(() => {
      if (all.length === 0) done(Object.assign(new Error(`${host} does not resolve`), { code: 'ENOTFOUND' }), []);
      else if (options.all) done(null, all);
      else done(null, all[0].address, all[0].family);
    });
}
