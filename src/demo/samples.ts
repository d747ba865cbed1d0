import { createServer, type Server } from 'node:http';
import { listen } from '../net/listen.js';

/** A small upstream on loopback that answers with its own name. */
export class Sample {
  address = '';
  readonly #server: Server;

  constructor(readonly id: string) {
    this.#server = createServer((_request, response) => {
      response.setHeader('Content-Type', 'text/plain').setHeader('X-Upstream', id).end(`served by ${id}\n`);
    });
  }

  get running(): boolean {
    return this.#server.listening;
  }

  /** After a stop, it comes back on the same port. */
  async start(): Promise<this> {
    const port = Number(this.address.split(':')[1] ?? 0);
    if (!this.running) this.address = await listen(this.#server, { host: '127.0.0.1', port }, this.id);
    return this;
  }

  stop(): void {
    this.#server.close();
    this.#server.closeAllConnections();
  }
}
