import { once } from 'node:events';
import { connect } from 'node:tls';
import { onTestFinished } from 'vitest';
import { Wire } from '../support/raw.js';
import { configFor } from '../support/ringway.js';

export const listening = (upstream, tls, top) =>
  configFor([upstream], {}, { listen: { address: '127.0.0.1:0', tls }, ...top });

/** A TLS connection, with the server's `certificate` and, once one has come, a `session`. */
export async function secure(port, options) {
  const socket = connect({ host: '127.0.0.1', port, rejectUnauthorized: false, ...options });
  onTestFinished(() => void socket.destroy());
  let latest;
  socket.on('session', (session) => (latest = session));
  await once(socket, 'secureConnect');
  return Object.assign(new Wire(socket), { certificate: socket.getPeerCertificate(), session: () => latest });
}
