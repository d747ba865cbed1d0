import { createCipheriv, createSecretKey, randomBytes } from 'node:crypto';

const KEY = createSecretKey(randomBytes(16));
const NONCE = Buffer.alloc(12);

/**
 * Tells whether two runs of bytes are the same. It is GMAC (NIST SP 800-38D), which is several times as fast as SHA-256.
 * Nobody can make two objects collide as long as no result leaves this process, so never store, send or log one.
 */
export class Digest {
  readonly #mac = createCipheriv('aes-128-gcm', KEY, NONCE);

  update(bytes: Buffer): void {
    this.#mac.setAAD(bytes);
  }

  end(): string {
    this.#mac.final();
    return this.#mac.getAuthTag().toString('hex');
  }
}
