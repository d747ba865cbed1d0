import { hash } from 'node:crypto';
import type { Span } from '../../http/bytes.js';
import type { RequestHead } from '../../http/request-head.js';
import type { ResponseHead } from '../../http/response-head.js';
import type { Digest, Pins } from '../../state/state.js';
import type { Client } from '../client.js';
import type { Affinity, Session } from './session.js';

/** A stored format: pins outlive releases. */
export function digestOf({ bytes, start, end }: Span): Digest {
  return hash('sha256', new Uint8Array(bytes.buffer, bytes.byteOffset + start, end - start), 'binary').slice(0, 16);
}

/** Affinity that the proxy remembers, by key. */
export class PinAffinity implements Affinity {
  constructor(readonly pins: Pins) {}

  update(): void {}

  open(_head: RequestHead, _client: Client, key: Span | undefined): Session {
    return new PinSession(this.pins, key && digestOf(key));
  }
}

class PinSession implements Session {
  readonly holder: string | undefined;
  readonly #pins: Pins;
  readonly #digest: Digest | undefined;

  constructor(pins: Pins, digest: Digest | undefined) {
    this.#pins = pins;
    this.#digest = digest;
    this.holder = digest === undefined ? undefined : pins.peek(digest);
  }

  claim(id: string): string | Promise<string> {
    return this.#digest === undefined ? id : this.#pins.claim(this.#digest, id, this.holder);
  }

  settle(_head: ResponseHead, id: string): Promise<void> | undefined {
    return id === this.holder || this.#digest === undefined ? undefined : this.#pin(this.#digest, id);
  }

  learn(key: Span, id: string): Promise<void> | undefined {
    return this.#pin(digestOf(key), id);
  }

  #pin(digest: Digest, id: string): Promise<void> | undefined {
    return this.#pins.peek(digest) === id ? undefined : this.#pins.put(digest, id);
  }
}
