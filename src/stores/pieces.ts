import type { BodySink } from '../http/body.js';

export const PIECE_BYTES = 128 * 1024;
const MOST_SPARE = 32;
const spare: Buffer[] = [];

/** The part of a body that has come and is yet to be used, in buffers that are used again. */
export class Pieces implements BodySink {
  readonly #waiting: { readonly buffer: Buffer; length: number }[] = [];
  #lent: Buffer | undefined;

  get empty(): boolean {
    return this.#waiting.length === 0;
  }

  data(bytes: Buffer, start: number, end: number): void {
    for (let at = start; at < end; ) {
      let last = this.#waiting.at(-1);
      if (!last || last.length === PIECE_BYTES) {
        last = { buffer: spare.pop() ?? Buffer.allocUnsafeSlow(PIECE_BYTES), length: 0 };
        this.#waiting.push(last);
      }
      const copied = bytes.copy(last.buffer, last.length, at, end);
      last.length += copied;
      at += copied;
    }
  }

  /** The piece before it is no longer valid. */
  take(): Buffer | undefined {
    if (this.#lent && spare.length < MOST_SPARE) spare.push(this.#lent);
    const next = this.#waiting.shift();
    this.#lent = next?.buffer;
    return next?.buffer.subarray(0, next.length);
  }

  clear(): void {
    while (this.take());
  }
}
