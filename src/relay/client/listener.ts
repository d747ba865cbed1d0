import { createServer, type Server, type Socket } from 'node:net';
import type { Config } from '../../config/schema.js';
import { listen } from '../../net/listen.js';

/** The listening sockets of a config. */
export class Listeners {
  readonly #servers: Server[] = [];

  /**
   * Returns the addresses that were bound. `accept` is given a listener's place in `listen`. A `paused` socket reads
   * nothing, so it can be handed to another process.
   */
  async open(
    { listen: listeners }: Config,
    accept: (index: number, socket: Socket) => void,
    onError: (error: Error) => void,
    paused = false,
  ): Promise<string[]> {
    const addresses: string[] = [];
    for (const [index, { address }] of listeners.entries()) {
      const options = { allowHalfOpen: true, noDelay: true, pauseOnConnect: paused };
      const server = createServer(options, (socket) => accept(index, socket));
      this.#servers.push(server);
      addresses.push(await listen(server, address, 'listen'));
      server.on('error', onError);
    }
    return addresses;
  }

  close(): void {
    for (const server of this.#servers) server.close();
  }
}

/** Every error of a socket is followed by "close", which is where it is dealt with. */
export function ignoreError(): void {}
