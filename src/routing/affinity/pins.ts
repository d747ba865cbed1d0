import { hash } from 'node:crypto';
import { Span } from '../../http/bytes.js';
import { MOST_NAMESAKES } from '../../http/cookies.js';
import type { RequestHead } from '../../http/request-head.js';
import type { ResponseHead } from '../../http/response-head.js';
import type { Digest, Pins } from '../../state/state.js';
import type { Client } from '../client.js';
import type { Affinity, Session, SessionPool } from './session.js';

/** A stored format: pins outlive releases. */
export function digestOf({ bytes, start, end }: Span): Digest {
  return hash('sha256', new Uint8Array(bytes.buffer, bytes.byteOffset + start, end - start), 'binary').slice(0, 16);
}

const found = new Span();

/** Affinity that the proxy remembers, by key. */
export class PinAffinity implements Affinity {
  #pool: SessionPool | undefined;

  constructor(readonly pins: Pins) {}

  update(_ids: readonly string[], pool: SessionPool): void {
    this.#pool = pool;
  }

  open(head: RequestHead, _client: Client, key: Span | undefined): Session {
    const digest = key && digestOf(key);
    const holder = digest === undefined || this.pins.stale ? undefined : this.pins.peek(digest);
    return new PinSession(this.pins, digest, holder, digest && holder === undefined ? this.#shadowed(head) : undefined);
  }

  /** The key is the first cookie of its name, which may be a parent domain's. The session may be under a later one. */
  #shadowed(head: RequestHead): Digest[] {
    const digests: Digest[] = [];
    for (const cookie of this.#pool?.keyCookies ?? [])
      for (let nth = 1; nth < MOST_NAMESAKES && cookie.readNth(head, found, nth); nth++) digests.push(digestOf(found));
    return digests;
  }
}

class PinSession implements Session {
  readonly tentative = false;
  readonly #pins: Pins;
  #digest: Digest | undefined;
  readonly #shadowed: readonly Digest[] | undefined;

  constructor(
    pins: Pins,
    digest: Digest | undefined,
    public holder: string | undefined,
    shadowed: readonly Digest[] | undefined,
  ) {
    this.#pins = pins;
    this.#digest = digest;
    this.#shadowed = shadowed;
  }

  claim(id: string): string | undefined | Promise<string | undefined> {
    if (this.holder !== undefined || !this.#shadowed?.length) return this.#offer(id);
    return Promise.all(this.#shadowed.map((other) => this.#pins.find(other))).then(async (holders) => {
      const inherited = holders.find((holder) => holder !== undefined);
      return (await this.#offer(inherited ?? id)) ?? inherited;
    });
  }

  async recheck(): Promise<void> {
    if (this.#digest !== undefined) this.holder = (await this.#pins.confirm(this.#digest)) ?? this.holder;
  }

  settle(_head: ResponseHead, id: string): Promise<unknown> | undefined {
    const offered = id === this.holder ? undefined : this.#offer(id);
    return typeof offered === 'object' ? offered : undefined;
  }

  learn(key: Span, id: string): Promise<void> | undefined {
    this.#digest = digestOf(key);
    return this.#pins.peek(this.#digest) === id ? undefined : this.#pins.put(this.#digest, id);
  }

  keep(id: string): boolean {
    if (this.#digest === undefined) return true;
    const holder = this.#pins.claim(this.#digest, id);
    return typeof holder !== 'string' || holder === id;
  }

  /** It takes the pin only from the holder that this request knows, so of two moves the first stands. */
  #offer(id: string): string | undefined | Promise<string | undefined> {
    if (this.#digest === undefined) return undefined;
    const take = (found: string | undefined): string | undefined => {
      this.holder = found ?? id;
      return found;
    };
    const found = this.#pins.offer(this.#digest, id, this.holder);
    return typeof found === 'object' ? found.then(take) : take(found);
  }
}
