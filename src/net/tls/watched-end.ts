// Node reports close_notify and a bare FIN alike, as "end". A body with no length is whole only after the first (RFC 9112
// section 9.8). They can be told apart by standing between TLS and its socket, at some cost for each message.
import type { Socket } from 'node:net';
import { Duplex } from 'node:stream';
import { type ConnectionOptions, connect, type TLSSocket } from 'node:tls';
import { readPastWriteErrors } from '../write-errors.js';

const cut = new WeakSet<Socket>();

/** Whether a socket of `connectWatched` ended without close_notify. */
export function lackedCloseNotify(socket: Socket): boolean {
  return cut.has(socket);
}

/** TLS over `plain`. The caller must read it in flowing mode. */
export function connectWatched(plain: Socket, options: ConnectionOptions): TLSSocket {
  const between = new Duplex({
    read: () => plain.resume(),
    write: (bytes, _encoding, done) => plain.write(bytes, done),
    final: (done) => plain.end(done),
    destroy(error, done) {
      plain.destroy();
      done(error);
    },
  });
  const secure = connect({ ...options, socket: between });
  secure.allowHalfOpen = true;

  // The FIN is held back until all that came before it has been read. If TLS has not ended by then, it was cut.
  const drained = (): boolean => between.readableLength === 0 && secure.readableLength === 0 && !secure.isPaused();
  const check = (): void => {
    if (secure.destroyed || !drained() || between.readableEnded) return;
    if (!secure.readableEnded) cut.add(secure);
    between.push(null);
  };
  const checkSoon = (): unknown => setImmediate(check);
  readPastWriteErrors(plain);
  plain.on('data', (bytes) => between.push(bytes) || plain.pause());
  plain.on('error', (error) => secure.destroy(error));
  plain.on('end', () => {
    secure.on('data', checkSoon).on('resume', checkSoon);
    between.on('data', checkSoon);
    checkSoon();
  });
  return secure.on('close', () => plain.destroy());
}
