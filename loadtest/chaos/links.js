import { Agent } from 'node:http';
import { connect } from 'node:net';
import { connect as connectTls, createSecureContext } from 'node:tls';
import { NAMES } from './certificates.js';

export const VERSIONS = ['TLSv1.2', 'TLSv1.3'];

/** The clients' ways to the proxy, plain and by TLS. Each is `{ connect, agent }`. */
export class Links {
  /** `{ name, began, ended, resumed, serial }` for each that was completed. */
  handshakes = [];
  #secureAddress;

  constructor([plainAddress, secureAddress], authority) {
    this.#secureAddress = secureAddress;
    this.ca = authority.pem.cert;
    this.plain = linkOf(() => connect(placeOf(plainAddress)));
    const contexts = VERSIONS.map((maxVersion) => createSecureContext({ ca: this.ca, maxVersion }));
    this.secure = NAMES.flatMap((name) => contexts.map((context) => this.#resuming(name, context)));
  }

  /** A connection to the TLS listener, with no TLS on it. */
  bare() {
    return connect(placeOf(this.#secureAddress));
  }

  shakeHands(name, options) {
    const began = Date.now();
    const socket = connectTls({ ...placeOf(this.#secureAddress), servername: name, ...options });
    return socket.once('secureConnect', () => {
      const resumed = socket.isSessionReused();
      const serial = resumed ? undefined : socket.getPeerX509Certificate().serialNumber;
      this.handshakes.push({ name, began, ended: Date.now(), resumed, serial });
    });
  }

  closeIdle() {
    for (const { agent } of [this.plain, ...this.secure]) agent.destroy();
  }

  /** Every other connection offers the latest session. */
  #resuming(name, secureContext) {
    let [latest, opened] = [undefined, 0];
    return linkOf(() =>
      this.shakeHands(name, { secureContext, session: opened++ % 2 ? latest : undefined }).on('session', (session) => {
        latest = session;
      }),
    );
  }
}

function placeOf(address) {
  const [host, port] = address.split(':');
  return { host, port: Number(port) };
}

function linkOf(open) {
  const connect = () => open().setNoDelay(true);
  return { connect, agent: Object.assign(new Agent({ keepAlive: true }), { createConnection: connect }) };
}
