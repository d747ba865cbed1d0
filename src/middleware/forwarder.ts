import type { Agent, ClientRequest, IncomingMessage, ServerResponse } from 'node:http';
import type { Stream } from 'node:stream';
import httpProxy from 'http-proxy';
import type { RequestHead } from '../http/request-head.js';
import type { Peer } from '../routing/peer.js';
import type { Upstream } from '../routing/snapshot.js';
import { Incidents } from '../telemetry/tally.js';
import { Agents } from './agents.js';
import { forwardedRequest } from './heads.js';

/** Everything that touches `http-proxy`. */
export class Forwarder {
  readonly #proxy = httpProxy.createProxyServer({ selfHandleResponse: true });
  readonly agents = new Agents();
  readonly incidents = new Incidents();

  /** Starts a request and sends nothing yet. The caller writes the body, and listens for the response and errors. */
  open(head: RequestHead, peer: Peer, { address, authority }: Upstream, agent: Agent): ClientRequest {
    const { path, fields } = forwardedRequest(head, peer, authority);
    let outgoing!: ClientRequest;
    // http-proxy edits the messages that it is given, and adds listeners on each attempt, so it gets stand-ins.
    const request = { url: '/', headers: {}, socket: {}, on: () => {} } as unknown as IncomingMessage;
    // Piping the body is the one moment at which it always shows its request, before anything is written.
    const buffer = { pipe: (destination: ClientRequest) => (outgoing = destination) } as unknown as Stream;
    const target = { host: address.host, port: address.port, socketPath: address.path };
    const options = { target, agent, buffer, method: head.method, headers: fields as Record<string, string> };
    this.#proxy.web(request, {} as ServerResponse, options, () => {});
    // It would collapse "//" and escape some characters.
    outgoing.path = path;
    return outgoing;
  }
}
