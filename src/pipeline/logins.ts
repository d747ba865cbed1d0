import type { LoginHint } from '../routing/choice.js';
import type { Upstream } from '../routing/upstream.js';

/** One for each upstream that the client's keys lead to. Beyond these, the one used longest ago is closed. */
const MAX_HELD = 16;

/** Whatever the upstream side keeps a connection as. */
interface Connection {
  destroy(): void;
}

/**
 * The upstream connections that belong to one client connection, because they have carried NTLM or Negotiate. Nobody
 * else may use them: they are logged in as that client.
 */
export class Logins implements LoginHint {
  /** The upstream whose challenge the client has yet to answer. */
  challenger: Upstream | undefined;
  #held: Map<Upstream, Connection> | undefined;
  #closed = false;

  /** Those with a connection, the latest last. Undefined if there never was one. */
  get upstreams(): Iterable<Upstream> | undefined {
    return this.#held?.keys();
  }

  /** It is the caller's until it is kept again. */
  take(upstream: Upstream): Connection | undefined {
    const connection = this.#held?.get(upstream);
    this.#held?.delete(upstream);
    return connection;
  }

  keep(upstream: Upstream, connection: Connection): void {
    if (this.#closed) {
      connection.destroy();
      return;
    }
    this.take(upstream)?.destroy();
    this.#held ??= new Map();
    this.#held.set(upstream, connection);
    const [oldest] = this.#held.keys();
    if (this.#held.size > MAX_HELD) this.take(oldest)?.destroy();
  }

  close(): void {
    this.#closed = true;
    if (this.#held === undefined) return;
    for (const connection of this.#held.values()) connection.destroy();
    this.#held = undefined;
  }
}
