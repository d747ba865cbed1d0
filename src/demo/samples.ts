import { createServer, type IncomingMessage, type Server, type ServerResponse } from 'node:http';
import { listen } from '../net/listen.js';

/** A small upstream on loopback that answers with its own name. */
export class Sample {
  address = '';
  readonly #server: Server;

  constructor(readonly id: string) {
    this.#server = createServer((request, response) => this.answer(request, response));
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

  protected answer(_request: IncomingMessage, response: ServerResponse): void {
    response.setHeader('Content-Type', 'text/plain').setHeader('X-Upstream', this.id).end(`served by ${this.id}\n`);
  }
}
