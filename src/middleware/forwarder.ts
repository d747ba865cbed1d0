import { Agent, type ClientRequest, type IncomingMessage, type ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import type { Stream } from 'node:stream';
import httpProxy from 'http-proxy';
import type { RequestHead } from '../http/request-head.js';
import { dial } from '../proxy/dial.js';
import type { Peer } from '../routing/peer.js';
import type { Upstream } from '../routing/snapshot.js';
import { forwardedRequest } from './heads.js';

/** Dials as the standalone proxy does. An `https.Agent` would check the certificate against the client's `Host`. */
class UpstreamAgent extends Agent {
  constructor(
    readonly secure: boolean,
    keepAlive: number,
  ) {
    super({ keepAlive: keepAlive > 0, timeout: keepAlive });
  }

  override createConnection(options: object): Socket {
    const { host, port, socketPath } = options as { host: string; port: number; socketPath?: string };
    const socket = dial({ host, port, path: socketPath, secure: this.secure });
    socket.allowHalfOpen = false;
    return socket;
  }
}

/** Everything that touches `http-proxy`. */
export class Forwarder {
  readonly #proxy = httpProxy.createProxyServer({ selfHandleResponse: true });
  readonly #agents = new Map<string, Agent>();

  /** Starts a request and sends nothing yet. The caller writes the body, and listens for the response and errors. */
  open(head: RequestHead, peer: Peer, { address, authority }: Upstream, keepAlive: number): ClientRequest {
    const { path, fields } = forwardedRequest(head, peer, authority);
    let outgoing!: ClientRequest;
    // http-proxy edits the messages that it is given, and adds listeners on each attempt, so it gets stand-ins.
    const request = { url: '/', headers: {}, socket: {}, on: () => {} } as unknown as IncomingMessage;
    // Piping the body is the one moment at which it always shows its request, before anything is written.
    const buffer = { pipe: (destination: ClientRequest) => (outgoing = destination) } as unknown as Stream;
    const target = { host: address.host, port: address.port, socketPath: address.path };
    const agent = this.#agent(address.secure, keepAlive);
    const options = { target, agent, buffer, method: head.method, headers: fields as Record<string, string> };
    this.#proxy.web(request, {} as ServerResponse, options, () => {});
    // It would collapse "//" and escape some characters.
    outgoing.path = path;
    return outgoing;
  }

  close(): void {
    for (const agent of this.#agents.values()) agent.destroy();
    this.#agents.clear();
  }

  #agent(secure: boolean, keepAlive: number): Agent {
    const name = `${secure} ${keepAlive}`;
    const agent = this.#agents.get(name) ?? new UpstreamAgent(secure, keepAlive);
    this.#agents.set(name, agent);
    return agent;
  }
}
