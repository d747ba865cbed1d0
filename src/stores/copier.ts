import { createHash, type Hash } from 'node:crypto';
import type { IncomingMessage, OutgoingHttpHeaders } from 'node:http';
import { discard, isFramed, type Location, type StoreClient, UNFRAMED } from './store-client.js';
import type { Throttle } from './throttle.js';

const KEPT_FIELDS = [
  'content-length',
  'content-type',
  'content-encoding',
  'content-language',
  'content-disposition',
  'cache-control',
  'last-modified',
];

/** Somebody else has changed the object, or may be about to. */
export class Overtaken extends Error {}

/** The store saw to it that nothing was changed. */
export class Forestalled extends Overtaken {
  constructor({ id }: StoreClient) {
    super(`${id}: another writer came first`);
  }
}

/** The target lacks the folder, or has one in the object's place. */
export class NoPlace extends Error {}

/** The source failed, so that another may do better. */
export class BadSource extends Error {}

export interface Transfer {
  readonly location: Location;
  readonly source: StoreClient;
  readonly target: StoreClient;
  readonly conditions?: OutgoingHttpHeaders;
  /** Awaited just before the last byte, which is not sent if it throws. */
  beforeEnd(): Promise<void>;
  /** Throws if the copy is no longer wanted. */
  check(): void;
  /** The target has answered, so that the request can have no later effect. */
  onAnswer(): void;
}

/** Puts one object on one store, whole or not at all. */
export class Copier {
  /** Sent so far, including for copies that failed. */
  bytes = 0;

  constructor(public throttle: Throttle) {}

  /** Gives a digest of what was sent. */
  async copy(transfer: Transfer): Promise<string> {
    const { source, location } = transfer;
    const object = await source.ask('GET', location).catch(blameSource);
    try {
      checkWhole(object, source);
      return await this.#put(object, transfer);
    } finally {
      discard(object);
    }
  }

  /** The upload is always framed, and is ended only after the download has, so a store can tell when it is cut short. */
  async #put(object: IncomingMessage, transfer: Transfer): Promise<string> {
    const { location, target, conditions } = transfer;
    const { request, response } = target.open('PUT', location, { ...fieldsOf(object, target), ...conditions });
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
        if (over || request.write(bytes, () => resolve())) resolve();
      });

    try {
      const hash = createHash('sha256');
      let last: Buffer | undefined;
      for await (const slice of this.#slices(object, transfer.source, hash)) {
        transfer.check();
        if (last) await target.wait(send(last));
        if (over) break;
        last = slice;
        this.bytes += slice.length;
      }
      if (!over) await transfer.beforeEnd();
      if (!over) request.end(last);
      const { statusCode = 0 } = (await target.wait(response)).resume();
      transfer.onAnswer();
      if (statusCode === 412) throw new Forestalled(target);
      if (statusCode === 409) throw new NoPlace(`${target.id}: PUT answered 409; it may have a folder of that name`);
      if (statusCode >= 300) throw target.error(`PUT answered ${statusCode}`);
      return hash.digest('hex');
    } catch (error) {
      over = true;
      throw error;
    } finally {
      if (over) request.destroy();
    }
  }

  async *#slices(object: IncomingMessage, source: StoreClient, hash: Hash): AsyncGenerator<Buffer> {
    try {
      for await (const chunk of source.body(object)) {
        hash.update(chunk);
        const { throttle } = this;
        for (let at = 0; at < chunk.length; at += throttle.slice) {
          const slice = chunk.subarray(at, at + throttle.slice);
          await throttle.take(slice.length);
          yield slice;
        }
      }
    } catch (error) {
      blameSource(error);
    }
  }
}

function checkWhole(object: IncomingMessage, source: StoreClient): void {
  const { statusCode = 0 } = object;
  if (source.settings.miss.includes(statusCode)) throw new Overtaken(`${source.id}: the object has just been removed`);
  if (statusCode !== 200) blameSource(source.error(`GET answered ${statusCode}`));
  if (!isFramed(object)) blameSource(source.error(UNFRAMED));
}

function fieldsOf({ headers }: IncomingMessage, { settings }: StoreClient): OutgoingHttpHeaders {
  const kept = [...KEPT_FIELDS, settings.version].flatMap((name) => (name in headers ? [[name, headers[name]]] : []));
  // nginx dates a file by the request's Date, so the copy keeps its version and its ETag.
  const date = headers['last-modified'];
  return { ...Object.fromEntries(kept), ...(date && { date }) };
}

function blameSource(error: unknown): never {
  throw new BadSource((error as Error).message, { cause: error });
}
