import type { PinConfig } from '../config/affinity-schema.js';

/** The first 128 bits of a key's SHA-256, one byte to a character. Nobody can find two keys that share one. */
export type Digest = string;

/** One pool's pins. Where a promise is returned it never rejects, and settles within the store's timeout. */
export interface PinStore {
  /** Live pins that were dropped for lack of room. */
  readonly evictions: number;
  configure(config: PinConfig): void;
  /** The id that this process knows the key to be pinned to. Asking keeps the pin alive. */
  peek(digest: Digest): string | undefined;
  /** Pins the key to `id`, unless it is pinned to an upstream other than `dead`. Gives the id that holds it. */
  claim(digest: Digest, id: string, dead?: string): string | Promise<string>;
  /** Pins the key to `id`, whatever held it. */
  put(digest: Digest, id: string): Promise<void> | undefined;
}
