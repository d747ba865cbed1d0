import { Agent, type ClientRequest, type IncomingMessage, type OutgoingHttpHeaders, request } from 'node:http';
import { authorityOf } from '../config/address.js';
import type { UpstreamConfig } from '../config/pool-schema.js';
import { dial } from '../net/dial.js';
import { within } from '../util/async.js';
import { codeOf, messageOf } from '../util/errors.js';
import type { Location } from './locator.js';

/** After this many requests in a row without an answer, the remaining keys do not each wait for theirs. */
const MAX_SILENCES = 20;

export interface Call {
  readonly request: ClientRequest;
  readonly response: Promise<IncomingMessage>;
}

/** Requests to one upstream, over kept connections. Every error names the upstream. */
export class StoreClient {
  readonly #upstream: UpstreamConfig;
  readonly #timeout: number;
  readonly #agent = new Agent({ keepAlive: true });
  #silences = 0;

  constructor(upstream: UpstreamConfig, timeout: number) {
    this.#upstream = upstream;
    this.#timeout = timeout;
    this.#agent.createConnection = () => Object.assign(dial(upstream.address), { allowHalfOpen: false });
  }

  /** Begins a request, whose body is the caller's to send. */
  open(method: string, { path, headers }: Location, more?: OutgoingHttpHeaders): Call {
    const all = { host: authorityOf(this.#upstream.address), 'user-agent': 'ringway', ...more, ...headers };
    const sent = request({ method, path, headers: all, agent: this.#agent });
    const response = new Promise<IncomingMessage>((resolve, reject) => {
      sent.on('response', resolve).on('error', reject);
      sent.on('close', () => reject(new Error('the connection was closed')));
    });
    response.catch(() => {});
    return { request: sent, response };
  }

  async ask(method: 'GET' | 'HEAD', location: Location): Promise<IncomingMessage> {
    if (this.#silences >= MAX_SILENCES) throw this.error(`given up after ${MAX_SILENCES} requests without an answer`);
    const call = this.open(method, location);
    call.request.end();
    try {
      const response = await this.wait(call.response);
      this.#silences = 0;
      return response;
    } catch (error) {
      call.request.destroy();
      // A kept connection that had gone stale says nothing about the upstream.
      if (call.request.reusedSocket && codeOf((error as Error).cause) === 'ECONNRESET')
        return this.ask(method, location);
      this.#silences++;
      throw error;
    }
  }

  /** Bounds one step that is up to this upstream. Time spent on the rate limit or on the other side does not count. */
  async wait<T>(step: Promise<T>): Promise<T> {
    const boxed = step.then(
      (value) => ({ value }),
      (cause) => Promise.reject(this.error(messageOf(cause), cause)),
    );
    const result = await within(this.#timeout, boxed);
    if (!result) throw this.error(`silent for ${this.#timeout} ms`);
    return result.value;
  }

  error(problem: string, cause?: unknown): Error {
    return new Error(`${this.#upstream.id}: ${problem}`, { cause });
  }

  close(): void {
    this.#agent.destroy();
  }
}
