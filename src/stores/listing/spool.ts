import { randomUUID } from 'node:crypto';
import { type FileHandle, open, unlink } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { EMPTY, LF } from '../../http/bytes.js';
import { codeOf, messageOf } from '../../util/errors.js';

const IN_MEMORY = 2 ** 20;
/** Taken back from the file when `pop` runs out. It is more than any line. */
const RELOAD = IN_MEMORY / 4;
const BATCH = 16 * 1024;
const MAX_GIB = 4;

/**
 * Lines of one byte to a character. The latest are in memory, and the rest in a file that has no name, so that nothing
 * is left of it however the process ends. Calls take effect in the order in which they are made.
 */
export class Spool {
  /** The number of lines. */
  count = 0;
  #tail = Buffer.allocUnsafeSlow(IN_MEMORY);
  #inTail = 0;
  #file: FileHandle | undefined;
  #inFile = 0;
  #last: Promise<unknown> = Promise.resolve();
  #closed = false;

  push(lines: readonly string[]): Promise<void> {
    return this.#inOrder(async () => {
      for (const line of lines) {
        if (this.#inTail + line.length >= IN_MEMORY) await this.#spill();
        this.#inTail += this.#tail.write(line, this.#inTail, 'latin1');
        this.#tail[this.#inTail++] = LF;
        this.count++;
      }
    });
  }

  /** Removes the last line. */
  pop(): Promise<string | undefined> {
    return this.#inOrder(async () => {
      if (this.count === 0) return undefined;
      if (this.#inFile > 0 && this.#lastLineStart() === 0) await this.#reload();
      const end = this.#inTail - 1;
      this.#inTail = this.#lastLineStart();
      this.count--;
      return this.#tail.toString('latin1', this.#inTail, end);
    });
  }

  /** All lines, from the first, a few hundred at a time. Nothing may be pushed or popped meanwhile. */
  async *read(): AsyncIterable<string[]> {
    const buffer = Buffer.allocUnsafe(BATCH);
    let rest = '';
    for (let at = 0; at < this.#inFile + this.#inTail; ) {
      const text = await this.#inOrder(async () => {
        const inTail = at - this.#inFile;
        if (inTail >= 0) return this.#tail.toString('latin1', inTail, Math.min(inTail + BATCH, this.#inTail));
        const length = Math.min(BATCH, -inTail);
        await this.#load(buffer, length, at);
        return buffer.toString('latin1', 0, length);
      });
      at += text.length;
      const lines = (rest + text).split('\n');
      rest = lines.pop() as string;
      if (lines.length > 0) yield lines;
    }
  }

  async close(): Promise<void> {
    this.#closed = true;
    await this.#last;
    this.#tail = EMPTY as Buffer<ArrayBuffer>;
    await this.#file?.close();
  }

  #inOrder<T>(step: () => Promise<T>): Promise<T> {
    if (this.#closed) return Promise.reject(new Error('the listing is closed'));
    const result = this.#last.then(step);
    this.#last = result.catch(() => {});
    return result;
  }

  #lastLineStart(): number {
    return this.#inTail < 2 ? 0 : this.#tail.lastIndexOf(LF, this.#inTail - 2) + 1;
  }

  async #spill(): Promise<void> {
    if (this.#inFile + this.#inTail > MAX_GIB * 2 ** 30) {
      throw new Error(`the listing has more than ${MAX_GIB} GiB of names; see that it comes to an end`);
    }
    try {
      if (!this.#file) {
        const path = join(tmpdir(), `ringway-listing-${randomUUID()}`);
        this.#file = await open(path, 'wx+', 0o600);
        await unlink(path);
      }
      for (let at = 0; at < this.#inTail; ) {
        at += (await this.#file.write(this.#tail, at, this.#inTail - at, this.#inFile + at)).bytesWritten;
      }
    } catch (error) {
      const problem = `a long listing cannot be kept in ${tmpdir()} (${codeOf(error) ?? messageOf(error)})`;
      throw new Error(`${problem}; set TMPDIR to a writable folder with room for it`, { cause: error });
    }
    this.#inFile += this.#inTail;
    this.#inTail = 0;
  }

  async #reload(): Promise<void> {
    const length = Math.min(RELOAD, this.#inFile);
    this.#tail.copyWithin(length, 0, this.#inTail);
    await this.#load(this.#tail, length, this.#inFile - length);
    this.#inFile -= length;
    this.#inTail += length;
  }

  async #load(into: Buffer, length: number, position: number): Promise<void> {
    const { bytesRead } = await (this.#file as FileHandle).read(into, 0, length, position);
    if (bytesRead < length) throw new Error("the listing's temporary file was cut short");
  }
}
