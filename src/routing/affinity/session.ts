import type { KeySource } from '../../config/key-schema.js';
import type { Span } from '../../http/bytes.js';
import { CookieReader } from '../../http/cookies.js';
import type { RequestHead } from '../../http/request-head.js';
import type { ResponseHead } from '../../http/response-head.js';
import type { Client } from '../client.js';

/** One request's tie to an upstream. */
export interface Session {
  /** The id of the upstream that holds it, which may have gone since. Undefined for a new one. */
  readonly holder: string | undefined;
  /** For a request with no key: a hash that tells its client from others, and one to place it by. */
  readonly visitor?: number;
  readonly standIn?: number;
  /** Offers `id` as the holder. Gives the one that is, which differs if another request was first. */
  claim(id: string): string | Promise<string>;
  /** `id` has answered, and holds the session from now on. A promise asks that the response wait for it. */
  settle(head: ResponseHead, id: string): Promise<void> | undefined;
  /** The response has given the client a new key. */
  learn(key: Span, id: string): Promise<void> | undefined;
}

/** A way of keeping sessions in place. It lasts as long as its settings do. */
export interface Affinity {
  /** Called with the pool's ids, for each snapshot. */
  update(ids: readonly string[]): void;
  open(head: RequestHead, client: Client, key: Span | undefined): Session;
}

/** Finds the key that a response's `Set-Cookie` gives the client, if the pool is keyed by a cookie. */
export function newKeyReader(
  sources: readonly KeySource[],
  likeNginx: boolean,
): (head: ResponseHead, key: Span) => boolean {
  const cookies = sources.flatMap((source) =>
    source.kind === 'cookie' ? new CookieReader(source.name, likeNginx) : [],
  );
  return (head, key) => {
    for (const cookie of cookies) if (cookie.readSet(head, key)) return true;
    return false;
  };
}
