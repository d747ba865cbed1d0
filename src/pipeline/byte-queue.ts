import { EMPTY } from '../http/bytes.js';

/** Bytes that have to wait, kept in one buffer however small the pieces. What it has handed out never changes. */
export class ByteQueue {
  bytes: Buffer = EMPTY;
  start = 0;
  end = 0;
  #owned = false;

  get size(): number {
    return this.end - this.start;
  }

  /** For bytes that will never change, such as a client's: the first piece is kept where it lies. */
  adopt(bytes: Buffer, start: number, end: number): void {
    if (this.end > this.start) {
      this.append(bytes, start, end);
      return;
    }
    this.bytes = bytes;
    this.start = start;
    this.end = end;
    this.#owned = false;
  }

  append(bytes: Buffer, start: number, end: number): void {
    if (!this.#owned || this.end + end - start > this.bytes.length) {
      const grown = Buffer.allocUnsafe(this.size * 2 + end - start);
      this.end = this.bytes.copy(grown, 0, this.start, this.end);
      this.start = 0;
      this.bytes = grown;
      this.#owned = true;
    }
    this.end += bytes.copy(this.bytes, this.end, start, end);
  }

  clear(): void {
    this.bytes = EMPTY;
    this.start = this.end = 0;
    this.#owned = false;
  }
}
