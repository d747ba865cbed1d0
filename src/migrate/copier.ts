import type { IncomingMessage } from 'node:http';
import type { UpstreamConfig } from '../config/pool-schema.js';
import { messageOf } from '../util/errors.js';
import type { Location } from './locator.js';
import { StoreClient } from './store-client.js';
import { Throttle } from './throttle.js';

const KEPT_FIELDS = [
  'content-length',
  'content-type',
  'content-encoding',
  'content-language',
  'content-disposition',
  'cache-control',
  'last-modified',
];

type Outcome = 'copied' | 'present' | 'absent';

interface CopySettings {
  /** Bytes a second. */
  readonly rate: number;
  readonly timeout: number;
  readonly miss: readonly number[];
  /** The field that tells which copy is newest. */
  readonly version?: string;
}

/** Puts one object on one upstream, whole or not at all. */
export class Copier {
  /** Sent so far, including for copies that failed. */
  bytes = 0;
  readonly #settings: CopySettings;
  readonly #throttle: Throttle;
  readonly #fields: readonly string[];
  readonly #clients = new Map<UpstreamConfig, StoreClient>();

  constructor(settings: CopySettings) {
    this.#settings = settings;
    this.#throttle = new Throttle(settings.rate);
    this.#fields = settings.version ? [...KEPT_FIELDS, settings.version.toLowerCase()] : KEPT_FIELDS;
  }

  /** An object is absent only if every holder says so: one that fails may have the only copy. */
  async copy(location: Location, from: readonly UpstreamConfig[], to: UpstreamConfig): Promise<Outcome> {
    const target = this.#client(to);
    if (this.#found(target, 'HEAD', (await target.ask('HEAD', location)).resume())) return 'present';
    const problems = new Set<string>();
    for (const source of from.map((holder) => this.#client(holder))) {
      let object: IncomingMessage | undefined;
      try {
        object = await source.ask('GET', location);
        if (this.#found(source, 'GET', object)) return await this.#put(location, object, source, target);
      } catch (error) {
        problems.add(messageOf(error));
      } finally {
        if (object?.complete) object.resume();
        else object?.destroy();
      }
    }
    if (problems.size > 0) throw new Error([...problems].join('; '));
    return 'absent';
  }

  close(): void {
    for (const client of this.#clients.values()) client.close();
  }

  #client(upstream: UpstreamConfig): StoreClient {
    const client = this.#clients.get(upstream) ?? new StoreClient(upstream, this.#settings.timeout);
    this.#clients.set(upstream, client);
    return client;
  }

  #found(client: StoreClient, method: string, { statusCode = 0 }: IncomingMessage): boolean {
    if (this.#settings.miss.includes(statusCode)) return false;
    if (statusCode === 200) return true;
    throw client.error(`${method} answered ${statusCode}`);
  }

  /** The upload is always framed, and is ended only after the download has, so a store can tell when it is cut short. */
  async #put(location: Location, object: IncomingMessage, source: StoreClient, target: StoreClient): Promise<Outcome> {
    const { headers } = object;
    if (headers['content-length'] === undefined && !/chunked$/i.test(headers['transfer-encoding'] ?? '')) {
      throw source.error('the response has no length and is not chunked, so it cannot be known to be whole');
    }
    const kept = Object.fromEntries(Object.entries(headers).filter(([name]) => this.#fields.includes(name)));
    const { request, response } = target.open('PUT', location, { ...kept, 'if-none-match': '*' });
    // A store may refuse before it has read the body. One listener serves every write, however many there are.
    let [over, wake] = [false, (): void => {}];
    const stop = (): void => {
      over = true;
      wake();
    };
    response.then(({ statusCode = 0 }) => statusCode >= 300 && stop(), stop);
    const send = (bytes: Buffer): Promise<void> =>
      new Promise((resolve) => {
        wake = resolve;
        if (over) resolve();
        else request.write(bytes, () => resolve());
      });

    try {
      for await (const slice of this.#slices(object, source)) {
        await target.wait(send(slice));
        if (over) break;
        this.bytes += slice.length;
      }
      if (!over) request.end();
      const { statusCode = 0 } = (await target.wait(response)).resume();
      if (statusCode === 412) return 'present';
      if (statusCode >= 300) throw target.error(`PUT answered ${statusCode}`);
      return 'copied';
    } catch (error) {
      over = true;
      throw error;
    } finally {
      if (over) request.destroy();
    }
  }

  async *#slices(object: IncomingMessage, source: StoreClient): AsyncGenerator<Buffer> {
    const chunks: AsyncIterator<Buffer> = object[Symbol.asyncIterator]();
    for (let next = await source.wait(chunks.next()); !next.done; next = await source.wait(chunks.next())) {
      for (let at = 0; at < next.value.length; at += this.#throttle.slice) {
        const slice = next.value.subarray(at, at + this.#throttle.slice);
        await this.#throttle.take(slice.length);
        yield slice;
      }
    }
  }
}
