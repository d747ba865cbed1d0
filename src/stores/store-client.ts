import { createHash } from 'node:crypto';
import { Agent, type ClientRequest, type IncomingMessage, type OutgoingHttpHeaders, request } from 'node:http';
import { type Address, authorityOf, formatAddress } from '../config/address.js';
import { normalPath } from '../http/normal-path.js';
import { dial } from '../net/dial.js';
import { codeOf, messageOf } from '../util/errors.js';
import type { Fetch } from './listing/listing.js';

/** Shorter than the time for which servers keep an idle connection. */
const IDLE_MS = 4000;
const MOST_CONNECTIONS = 512;
/** Made once, since every request closes and a stack trace is dear. */
const CLOSED = new Error('the connection was closed');

export const UNFRAMED = 'the response has no length and is not chunked, so it cannot be known to be whole';

/** How to ask for one object. */
export interface Location {
  readonly path: string;
  /** By names in lower case. */
  readonly headers: Readonly<Record<string, string>>;
}

/** What a store says of its copy of an object. */
export interface Copy {
  readonly length?: number;
  readonly version?: string;
  readonly etag?: string;
  readonly lastModified?: string;
}

export interface StoreSettings {
  /** The silence allowed, and that allowed for a HEAD. */
  readonly timeout: number;
  readonly headTimeout: number;
  readonly miss: readonly number[];
  /** The field that tells which copy is newest, in lower case. */
  readonly version: string;
  /** After this many requests in a row without an answer, no more are sent. */
  readonly mostSilences?: number;
}

export interface Call {
  readonly request: ClientRequest;
  readonly response: Promise<IncomingMessage>;
}

/** Requests to one store, over kept connections. Every error names the store, and never the object. */
export class StoreClient {
  /** Objects are at addresses: an id that points somewhere new is another store, and a renamed upstream is the same. */
  readonly name: string;
  onRefused = (): void => {};
  readonly #agent = new Agent({ keepAlive: true, timeout: IDLE_MS, maxSockets: MOST_CONNECTIONS });
  #silences = 0;

  constructor(
    readonly id: string,
    readonly address: Address,
    readonly settings: StoreSettings,
  ) {
    this.name = formatAddress(address);
    this.#agent.createConnection = () => Object.assign(dial(address), { allowHalfOpen: false });
  }

  /** Begins a request, whose body is the caller's to send. */
  open(method: string, { path, headers }: Location, more?: OutgoingHttpHeaders): Call {
    const all = { host: authorityOf(this.address), 'user-agent': 'ringway', ...more, ...headers };
    const sent = request({ method, path, headers: all, agent: this.#agent });
    const response = new Promise<IncomingMessage>((resolve, reject) => {
      sent.on('response', resolve).on('error', reject);
      sent.on('close', () => reject(CLOSED));
    });
    response.catch((error) => codeOf(error) === 'ECONNREFUSED' && this.onRefused());
    return { request: sent, response };
  }

  /** For a request that may be repeated. */
  async ask(method: string, location: Location, more?: OutgoingHttpHeaders, body?: string): Promise<IncomingMessage> {
    const { mostSilences = Number.POSITIVE_INFINITY, timeout, headTimeout } = this.settings;
    if (this.#silences >= mostSilences) throw this.error(`given up after ${mostSilences} requests without an answer`);
    const call = this.open(method, location, more);
    call.request.end(body);
    try {
      const response = await this.wait(call.response, method === 'HEAD' ? headTimeout : timeout);
      this.#silences = 0;
      return response;
    } catch (error) {
      call.request.destroy();
      // A kept connection that had gone stale says nothing about the store.
      if (call.request.reusedSocket && codeOf((error as Error).cause) === 'ECONNRESET')
        return this.ask(method, location, more, body);
      this.#silences++;
      throw error;
    }
  }

  /** Undefined for a miss, and for a folder. */
  async head(location: Location): Promise<Copy | undefined> {
    const response = (await this.ask('HEAD', location)).resume();
    const { statusCode, headers } = response;
    const folder = statusCode === 301 && normalPath(`/${headers.location}`).endsWith(`${normalPath(location.path)}/`);
    return folder ? undefined : this.copyIn('HEAD', response);
  }

  copyIn(method: string, { statusCode = 0, headers }: IncomingMessage): Copy | undefined {
    if (this.settings.miss.includes(statusCode)) return undefined;
    if (statusCode !== 200) throw this.error(`${method} answered ${statusCode}`);
    const [length, version] = [headers['content-length'], headers[this.settings.version]];
    return {
      length: length === undefined ? undefined : Number(length),
      version: version ? String(version) : undefined,
      etag: headers.etag,
      lastModified: headers['last-modified'],
    };
  }

  /** A digest of the object's bytes, or undefined for a miss. `pace` is awaited for each piece. */
  async digest(
    location: Location,
    pace?: (bytes: number) => Promise<void>,
    onUnframed?: () => void,
  ): Promise<string | undefined> {
    const response = await this.ask('GET', location);
    try {
      if (!this.copyIn('GET', response)) return undefined;
      if (!isFramed(response)) onUnframed?.();
      const hash = createHash('sha256');
      for await (const chunk of this.body(response)) {
        hash.update(chunk);
        if (pace) await pace(chunk.length);
      }
      return hash.digest('hex');
    } finally {
      discard(response);
    }
  }

  async *body(response: IncomingMessage): AsyncGenerator<Buffer> {
    const chunks: AsyncIterator<Buffer> = response[Symbol.asyncIterator]();
    for (let next = await this.wait(chunks.next()); !next.done; next = await this.wait(chunks.next())) yield next.value;
  }

  /** For a listing. */
  fetcher(common: Location['headers']): Fetch {
    return async (method, path, more, body) => {
      const response = await this.ask(method, { path, headers: common }, more, body);
      const { statusCode: status = 0, headers } = response;
      return { status, headers, body: this.body(response), discard: () => discard(response) };
    };
  }

  /** Bounds one step that is up to this store. Time spent on the rate limit or on the other side does not count. */
  wait<T>(step: Promise<T>, timeout = this.settings.timeout): Promise<T> {
    return new Promise((resolve, reject) => {
      const timer = setTimeout(() => reject(this.error(`silent for ${timeout} ms`)), timeout);
      step.then(
        (value) => {
          clearTimeout(timer);
          resolve(value);
        },
        (cause) => {
          clearTimeout(timer);
          reject(this.error(messageOf(cause), cause));
        },
      );
    });
  }

  error(problem: string, cause?: unknown): Error {
    return new Error(`${this.id}: ${problem}`, { cause });
  }

  close(): void {
    this.#agent.destroy();
  }
}

export function isFramed({ headers }: IncomingMessage): boolean {
  return headers['content-length'] !== undefined || /chunked$/i.test(headers['transfer-encoding'] ?? '');
}

/** Keeps the connection if the response has all come. */
export function discard(response: IncomingMessage): void {
  if (response.complete) response.resume();
  else response.destroy();
}
