import type { Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Endpoint } from '../config/address.js';
import type { Router } from '../routing/router.js';
import type { Logger } from '../telemetry/log.js';
import { RequestLog } from '../telemetry/request-log.js';
import { listenerTally, type Tally } from '../telemetry/tally.js';
import { listen } from '../util/listen.js';
import { ClientConnection, type ClientHost } from './client-connection.js';
import { ConnectionPool } from './connection-pool.js';
import { Listener, type ListenerHost } from './listener.js';

/** How long an idle connection is left open at shutdown, in case a request is already on its way. */
const LAST_CALL_MS = 1000;

/** What carries the traffic: one relay, or several in worker processes. */
export interface DataPlane {
  readonly tally: Tally;
  /** How many processes accept connections. */
  readonly serving: number;
  readonly restarts?: number;
  /** Returns the addresses that were bound. */
  listen(): Promise<string[]>;
  /** Makes each response the last on its connection, so that clients move on while new ones are still accepted. */
  drain(): void;
  /** Stops accepting and gives open exchanges `grace` milliseconds. Returns how many connections had to be cut. */
  close(grace: number): Promise<number>;
}

/** The data plane of one process: its listeners and every connection. */
export class Relay implements ClientHost, ListenerHost, DataPlane {
  readonly serving = 1;
  readonly connections = new ConnectionPool();
  readonly tally = listenerTally();
  readonly log: RequestLog;
  draining = false;
  readonly #listeners: Listener[] = [];
  readonly #clients = new Set<ClientConnection>();

  constructor(
    readonly router: Router,
    log: Logger,
  ) {
    this.log = new RequestLog(log);
  }

  async listen(
    endpoints: readonly Endpoint[] = this.router.snapshot.config.listen.map(({ address }) => address),
  ): Promise<string[]> {
    const addresses: string[] = [];
    for (const [index, address] of endpoints.entries()) {
      const listener = new Listener(index, this);
      this.#listeners.push(listener);
      addresses.push(await listen(listener.server, address, 'listen'));
      listener.server.on('error', (error) => this.log.bug(error));
    }
    return addresses;
  }

  admit(socket: Socket, address: string): void {
    this.tally.inFlight++;
    this.#clients.add(new ClientConnection(socket, address, this));
  }

  forget(client: ClientConnection): void {
    if (this.#clients.delete(client)) this.tally.inFlight--;
  }

  drain(): void {
    this.draining = true;
  }

  async close(grace: number): Promise<number> {
    this.drain();
    for (const listener of this.#listeners) listener.close();
    for (const client of this.#clients) client.hurry(LAST_CALL_MS);
    // Replicated writes go on after their clients have been answered.
    const pools = this.router.started ? [...this.router.snapshot.pools.values()] : [];
    const busy = (): boolean => this.#clients.size > 0 || pools.some(({ tally }) => tally.inFlight > 0);
    for (const end = performance.now() + grace; busy() && performance.now() < end; ) await sleep(20);
    const cut = this.#clients.size;
    for (const client of this.#clients) client.destroy();
    this.connections.close();
    return cut;
  }
}
