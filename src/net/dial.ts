import { connect, isIP, type LookupFunction, type OnReadOpts, type Socket } from 'node:net';
import { connect as connectTls, createSecureContext, type SecureContext } from 'node:tls';
import type { Address, ClientTls } from '../config/address.js';
import { keepSessions, sessionFor } from './tls/sessions.js';
import { connectWatched } from './tls/watched-end.js';

const DEFAULTS = {};
const contexts = new WeakMap<object, SecureContext>();

export interface DialOptions {
  /** Takes what is read. Without it, the socket emits "data". */
  readonly onread?: OnReadOpts;
  /** Milliseconds of silence before the kernel probes the upstream. */
  readonly tcpKeepAlive?: number | false;
  /** Whether a TLS session may be resumed. A health check does not, so that it sees the certificate. */
  readonly resume?: boolean;
  /** Whether `whyCut` must be able to tell that close_notify is missing. */
  readonly watchEnd?: boolean;
  /** Called when the connection is made, which is before any handshake. */
  readonly onConnect?: () => void;
}

/** Opens a connection to an upstream, for requests and health checks alike. */
export function dial(
  address: Address,
  { onread, tcpKeepAlive, resume, watchEnd, onConnect }: DialOptions = {},
): Socket {
  const { host, port, path, secure, ips, tls } = address;
  const where = path === undefined ? { host, port, lookup: ips && lookupOf(ips) } : { path };
  const target = { ...where, allowHalfOpen: true };
  const prepare = <Kind extends Socket>(socket: Kind): Kind =>
    socket.setNoDelay(true).once('connect', () => {
      if (tcpKeepAlive && path === undefined) socket.setKeepAlive(true, tcpKeepAlive);
      onConnect?.();
    });
  if (!secure) return prepare(connect({ ...target, onread }));

  const options = {
    // Node names no server unless it is told to, and an IP address may not be named.
    servername: tls?.serverName ?? (isIP(host) ? undefined : host.replace(/\.$/, '')),
    rejectUnauthorized: tls?.verify ?? true,
    secureContext: contextOf(tls ?? DEFAULTS),
    session: resume ? sessionFor(address) : undefined,
  };
  const direct = { ...target, ...options, onread };
  const socket = watchEnd
    ? connectWatched(prepare(connect(target)), { ...options, host })
    : prepare(connectTls(direct));
  if (watchEnd && onread) socket.on('data', (bytes: Buffer) => onread.callback(bytes.length, bytes));
  if (resume) keepSessions(address, socket);
  return socket;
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
