import { constants, X509Certificate } from 'node:crypto';
import type { Socket } from 'node:net';
import { createSecureContext, type SecureContext, TLSSocket } from 'node:tls';
import type { ServerTls } from '../config/tls-schema.js';

const ALPN = ['http/1.1', 'http/1.0'];

/** A listener's certificates. The first serves clients that name no host, or one that none covers. */
export class Certificates {
  readonly #all: readonly { readonly leaf: X509Certificate; readonly context: SecureContext }[];

  constructor(readonly settings: readonly ServerTls[]) {
    this.#all = settings.map(({ cert, key }) => ({
      leaf: new X509Certificate(cert),
      // Renegotiation would let a client make the proxy sign over and over on one connection.
      context: createSecureContext({
        cert,
        key,
        honorCipherOrder: true,
        secureOptions: constants.SSL_OP_NO_RENEGOTIATION,
      }),
    }));
  }

  /** Starts the handshake. Bytes that the socket has already read are part of it. */
  terminate(socket: Socket): TLSSocket {
    return new TLSSocket(socket, {
      isServer: true,
      secureContext: this.#all[0].context,
      ALPNProtocols: ALPN,
      SNICallback: this.#all.length === 1 ? undefined : (name, done) => done(null, this.#contextFor(name)),
    });
  }

  #contextFor(name: string): SecureContext | undefined {
    if (!/^\w[\w.-]*$/.test(name)) return undefined;
    const host = name.replace(/\.$/, '');
    const covering = (wildcards: boolean) => this.#all.find(({ leaf }) => leaf.checkHost(host, { wildcards }));
    return (covering(false) ?? covering(true))?.context;
  }
}
