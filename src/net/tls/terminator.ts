import type { Socket } from 'node:net';
import { createSecureContext, createServer, type SecureContext, type Server, type TLSSocket } from 'node:tls';
import { isDeepStrictEqual } from 'node:util';
import type { ServerTls } from '../../config/tls-schema.js';
import type { HandshakeCause } from '../../telemetry/counters.js';
import { Certificates, contextOptions, type Offer } from './certificates.js';
import type { ClientHello } from './client-hello.js';
import { describeHandshakeError } from './handshake-causes.js';

const ALPN = ['http/1.1', 'http/1.0'];
const MAX_CACHED = 2000;
/** The caller keeps the deadline, and the ticket key's life bounds a session's. */
const LONGEST_HANDSHAKE_MS = 2 ** 31 - 1;
const LONGEST_SESSION_S = 7 * 86_400;

interface Keyed {
  readonly server: Server;
  ticketKey?: Buffer;
}

export interface TerminatorHost {
  readonly ticketKey: Buffer | undefined;
  onHandshakeFailure(failure: { cause: HandshakeCause; detail?: string }): void;
}

/**
 * Ends TLS for one listener. Connections go through a `tls.Server` that does not listen: a bare `TLSSocket` keeps
 * quiet about errors after its handshake, and buffers whatever follows them.
 */
export class Terminator {
  readonly #host: TerminatorHost;
  #certificates: Certificates | undefined;
  /** The settings that `#certificates` was last compared with. */
  #compared: object | undefined;
  #servers = new Map<string, Keyed>();
  #contexts = new Map<string, SecureContext>();
  /** Node does not say which socket a secure one was made from, so they are matched by their addresses. */
  readonly #waiting = new Map<string, (secure: TLSSocket) => void>();
  /** Handshakes that were counted by their error, and whose sockets have yet to close. */
  #explained = 0;

  constructor(host: TerminatorHost) {
    this.#host = host;
  }

  /**
   * Takes the listener's certificates, and says whether `begin` needs the client's hello. Choosing by SNI inside the
   * handshake adds one certificate to the default ones, which replaces them only if their keys are alike.
   */
  configure(settings: readonly ServerTls[]): boolean {
    if (settings !== this.#compared && !isDeepStrictEqual(settings, this.#certificates?.settings)) {
      this.#certificates = new Certificates(settings);
      this.#servers = new Map();
      this.#contexts = new Map();
    }
    this.#compared = settings;
    return (this.#certificates as Certificates).mixed;
  }

  /** Starts the handshake. Bytes that the socket has already read are part of it. */
  begin(socket: Socket, hello: ClientHello, onSecure: (secure: TLSSocket) => void): void {
    const ends = endsOf(socket);
    const established = (secure: TLSSocket): void => {
      socket.off('close', onClose);
      this.#waiting.delete(ends);
      secure.allowHalfOpen = true;
      onSecure(secure);
    };
    const onClose = (): void => {
      if (this.#waiting.get(ends) === established) this.#waiting.delete(ends);
      if (this.#explained > 0) this.#explained--;
      // A balancer's check sends nothing, and is no handshake.
      else if (socket.bytesRead > 0) this.#host.onHandshakeFailure({ cause: 'closed' });
    };
    this.#waiting.set(ends, established);
    socket.once('close', onClose).allowHalfOpen = false;
    this.#serverFor(hello).emit('connection', socket);
  }

  /** Call it before closing a socket whose handshake has begun, if that is counted elsewhere. */
  excuse(): void {
    this.#explained++;
  }

  #serverFor(hello: ClientHello): Server {
    const certificates = this.#certificates as Certificates;
    const entry = cached(
      this.#servers,
      certificates.offerFor(hello),
      (offer): Keyed => ({ server: this.#serve(offer) }),
    );
    const { ticketKey } = this.#host;
    if (ticketKey !== undefined && ticketKey !== entry.ticketKey) entry.server.setTicketKeys(ticketKey);
    entry.ticketKey = ticketKey;
    return entry.server;
  }

  #serve(offer: Offer): Server {
    const [certificates, contexts] = [this.#certificates as Certificates, this.#contexts];
    const contextFor = (name: string): SecureContext =>
      cached(contexts, certificates.offerFor({ name }), (one) => createSecureContext(contextOptions(one)));
    const bySni = certificates.settings.length > 1 && !certificates.mixed;
    const server = createServer({
      ...contextOptions(offer),
      ALPNProtocols: ALPN,
      SNICallback: bySni ? (name, done) => done(null, contextFor(name)) : undefined,
      handshakeTimeout: LONGEST_HANDSHAKE_MS,
      sessionTimeout: LONGEST_SESSION_S,
    });
    server.on('secureConnection', (secure) => {
      // An error after the handshake is reported, but does not close the socket.
      secure.on('error', () => secure.destroy());
      const established = this.#waiting.get(endsOf(secure));
      if (established) established(secure);
      else secure.destroy();
    });
    server.on('tlsClientError', (error, secure) => {
      const failure = describeHandshakeError(error);
      secure.destroy();
      if (failure.cause === 'closed') return;
      this.#explained++;
      this.#host.onHandshakeFailure(failure);
    });
    return server;
  }
}

function endsOf({ remoteAddress, remotePort, localAddress }: Socket): string {
  return `${remoteAddress} ${remotePort} ${localAddress}`;
}

function cached<T>(cache: Map<string, T>, offer: Offer, make: (offer: Offer) => T): T {
  const key = offer.map(({ index }) => index).join();
  if (cache.size >= MAX_CACHED) cache.clear();
  const made = cache.get(key) ?? make(offer);
  cache.set(key, made);
  return made;
}
