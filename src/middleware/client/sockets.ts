import type { ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { Logins } from '../../pipeline/logins.js';

/** node:http goes on reading requests for as long as none of them is answered. */
const MAX_WAITING = 5000;

interface OpenRequest {
  abort(): void;
  onDone(): void;
}

/** What belongs to one client connection, and ends with it. */
export class ClientSocket {
  readonly logins = new Logins();
  readonly open = new Set<OpenRequest>();
  #waiting = 0;

  constructor(readonly socket: Socket) {}

  /** node:http hands over pipelined requests all at once. Each waits for the socket, or responses would pile up. */
  inTurn(response: ServerResponse, serve: () => void): void {
    if (response.socket !== null) {
      serve();
    } else if (++this.#waiting > MAX_WAITING) {
      this.socket.destroy();
    } else {
      response.once('socket', () => {
        this.#waiting--;
        process.nextTick(serve);
      });
    }
  }
}

export class ClientSockets {
  readonly #known = new Map<Socket, ClientSocket>();

  /** The socket must still be open. */
  of(socket: Socket): ClientSocket {
    const known = this.#known.get(socket);
    if (known) return known;
    const own = new ClientSocket(socket);
    this.#known.set(socket, own);
    socket.once('close', () => {
      this.#known.delete(socket);
      for (const request of own.open) request.onDone();
      own.logins.close();
    });
    return own;
  }

  /** Cuts the open requests. Connections that have none are the application's. */
  close(): void {
    for (const { logins, open } of this.#known.values()) {
      for (const request of open) request.abort();
      logins.close();
    }
  }
}
