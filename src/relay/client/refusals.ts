import type { Socket } from 'node:net';
import { answerOf } from '../../http/answers.js';
import { textOf, writeResponseHead } from '../../http/forward.js';

/** Connections that are being told why they are refused, and for how long. */
const MAX_OPEN = 1000;
const LINGER_MS = 1000;

/** Turns new connections away with a 503. */
export class Refusals {
  open = 0;

  /** A TLS client would need a handshake first, and is only closed. `most` refused ones may be open at once. */
  refuse(socket: Socket, message: string, canAnswer: boolean, most: number): void {
    if (canAnswer) socket.resume().end(lastAnswer(message));
    // Closing on a request that has not been read resets the connection, which may take the answer with it.
    if (!canAnswer || this.open >= Math.min(MAX_OPEN, most)) {
      socket.destroy();
      return;
    }
    this.open++;
    const timer = setTimeout(() => socket.destroy(), LINGER_MS);
    socket.on('close', () => {
      this.open--;
      clearTimeout(timer);
    });
  }
}

function lastAnswer(message: string): string {
  const { head, body } = answerOf(503, message);
  return textOf((out) => writeResponseHead(out, head, false, 'Connection: close\r\n')) + body;
}
