import { Agent, type ClientRequest, type IncomingMessage, type ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import type { Stream } from 'node:stream';
import httpProxy from 'http-proxy';
import type { Address } from '../config/address.js';
import type { RequestHead } from '../http/request-head.js';
import { dial } from '../proxy/dial.js';
import type { Peer } from '../routing/peer.js';
import type { Upstream } from '../routing/snapshot.js';
import { forwardedRequest } from './heads.js';

/** Dials as the standalone proxy does. An `https.Agent` would check the certificate against the client's `Host`. */
class UpstreamAgent extends Agent {
  constructor(
    readonly address: Address,
    readonly idleTime: number,
  ) {
    super({ keepAlive: idleTime > 0, timeout: idleTime });
  }

  get unused(): boolean {
    return Object.keys({ ...this.sockets, ...this.freeSockets }).length === 0;
  }

  override createConnection(): Socket {
    const socket = dial(this.address);
    socket.allowHalfOpen = false;
    return socket;
  }
}

/** Everything that touches `http-proxy`. */
export class Forwarder {
  readonly #proxy = httpProxy.createProxyServer({ selfHandleResponse: true });
  readonly #agents = new Map<Address, UpstreamAgent[]>();

  /** Starts a request and sends nothing yet. The caller writes the body, and listens for the response and errors. */
  open(head: RequestHead, peer: Peer, { address, authority }: Upstream, keepAlive: number): ClientRequest {
    const { path, fields } = forwardedRequest(head, peer, authority);
    let outgoing!: ClientRequest;
    // http-proxy edits the messages that it is given, and adds listeners on each attempt, so it gets stand-ins.
    const request = { url: '/', headers: {}, socket: {}, on: () => {} } as unknown as IncomingMessage;
    // Piping the body is the one moment at which it always shows its request, before anything is written.
    const buffer = { pipe: (destination: ClientRequest) => (outgoing = destination) } as unknown as Stream;
    const target = { host: address.host, port: address.port, socketPath: address.path };
    const agent = this.#agent(address, keepAlive);
    const options = { target, agent, buffer, method: head.method, headers: fields as Record<string, string> };
    this.#proxy.web(request, {} as ServerResponse, options, () => {});
    // It would collapse "//" and escape some characters.
    outgoing.path = path;
    return outgoing;
  }

  close(): void {
    for (const agent of [...this.#agents.values()].flat()) agent.destroy();
    this.#agents.clear();
  }

  #agent(address: Address, keepAlive: number): Agent {
    const known = this.#agents.get(address)?.find(({ idleTime }) => idleTime === keepAlive);
    if (known) return known;
    for (const [old, agents] of this.#agents) if (agents.every(({ unused }) => unused)) this.#agents.delete(old);
    const agent = new UpstreamAgent(address, keepAlive);
    this.#agents.set(address, [agent, ...(this.#agents.get(address) ?? []).filter(({ unused }) => !unused)]);
    return agent;
  }
}
