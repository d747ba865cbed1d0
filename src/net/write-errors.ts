import type { Socket } from 'node:net';

type Done = (error?: Error | null) => void;

/**
 * Node destroys a socket whose write fails, and with it what has arrived but is unread: typically the 413 of an
 * upstream that closed in the middle of an upload. After this call such writes are dropped, and the failure shows
 * when reading comes to its end.
 */
export function readPastWriteErrors(socket: Socket): void {
  const { _write: write, _writev: writev } = socket;
  // A stream has one write under way at a time.
  let pending: Done;
  const settle: Done = (error) => pending(socket.readableEnded || socket.destroyed ? error : undefined);
  socket._write = (chunk, encoding, done) => {
    pending = done;
    write.call(socket, chunk, encoding, settle);
  };
  socket._writev = (chunks, done) => {
    pending = done;
    writev?.call(socket, chunks, settle);
  };
}
