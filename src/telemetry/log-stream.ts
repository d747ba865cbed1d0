import { constants, fstatSync, openSync, write, writeSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { isatty } from 'node:tty';
import { codeOf } from '../util/errors.js';

/** A reader that falls this far behind loses lines rather than slowing the relay or filling memory. */
const MAX_BACKLOG = 16 * 1024 * 1024;
/** Under a memory limit it is this share of that, but no less than `MIN_BACKLOG`. */
const MEMORY_SHARE = 0.02;
const MIN_BACKLOG = 1024 * 1024;
const PAGE_SIZE = 64 * 1024;
/** A pipe keeps writes of this size whole, so that lines do not mix with another process's. */
const ATOMIC_WRITE = 4096;
/** The wait for a reader that takes nothing doubles up to this. */
const LONGEST_PAUSE_MS = 64;
/** How long an exit that nobody prepared waits for the reader. */
const EXIT_MS = 1000;

interface Page {
  readonly bytes: Buffer;
  start: number;
  end: number;
}

/** Writes lines to a descriptor. Whatever the reader does, it never blocks the event loop and holds a bounded amount. */
export class LogStream {
  static memoryLimit: (() => number | undefined) | undefined;
  /** Lines that were lost, for whoever counts them. */
  dropped = 0;
  /** Called when the reader has caught up after a loss. */
  onRecovered: ((lost: number) => void) | undefined;
  readonly #descriptor: number;
  /** Whether the descriptor is ours alone and never blocks. Any other is written to from a thread. */
  readonly #direct: boolean;
  readonly #mostAtOnce: number;
  #pages: Page[] = [];
  #backlog = 0;
  #mostBacklog = MAX_BACKLOG;
  #lost = 0;
  #pause = 1;
  #scheduled = false;
  /** How many bytes a thread is writing. */
  #inThread = 0;

  constructor(descriptor: number) {
    const pipe = attempt(() => fstatSync(descriptor).isFIFO());
    // Whether writes block is shared with every process that has the descriptor, unless it is opened anew.
    const flags = constants.O_WRONLY | constants.O_NONBLOCK | constants.O_NOCTTY;
    const own = pipe || isatty(descriptor) ? attempt(() => openSync(`/proc/self/fd/${descriptor}`, flags)) : undefined;
    this.#descriptor = own ?? descriptor;
    this.#direct = own !== undefined;
    this.#mostAtOnce = pipe ? ATOMIC_WRITE : PAGE_SIZE;
    process.on('exit', () => this.#writeAtExit());
  }

  /** Whether a thread is inside a write. Node cannot exit until that returns. */
  get stuck(): boolean {
    return this.#inThread > 0;
  }

  /** Takes whole lines. */
  write(text: string): void {
    if (this.#backlog >= this.#mostBacklog) {
      this.#lose(text);
      return;
    }
    let page = this.#pages.at(-1);
    if (page === undefined || page.end + 3 * text.length > page.bytes.length) {
      const size = Buffer.byteLength(text);
      if (page === undefined || page.end + size > page.bytes.length) {
        page = { bytes: Buffer.allocUnsafeSlow(Math.max(PAGE_SIZE, size)), start: 0, end: 0 };
        this.#pages.push(page);
        if (this.#backlog >= MIN_BACKLOG) this.#mostBacklog = mostBacklog();
      }
    }
    const size = page.bytes.write(text, page.end);
    page.end += size;
    this.#backlog += size;
    if (this.#scheduled) return;
    this.#scheduled = true;
    setImmediate(this.#pump);
  }

  /** Waits up to `ms` for the reader to take what is left, and then gives that up. */
  async flush(ms: number): Promise<void> {
    for (const end = performance.now() + ms; this.#backlog > 0 && performance.now() < end; ) await sleep(5);
    this.#discard();
  }

  readonly #pump = (): void => {
    let outcome: unknown = 0;
    while (this.#direct && this.#backlog > 0 && typeof outcome === 'number') outcome = this.#writeNow();
    if (typeof outcome !== 'number') this.#onError(outcome);
    else if (this.#backlog > 0) this.#writeInThread();
    else this.#onEmpty();
  };

  /** Returns how many bytes left, or the error. */
  #writeNow(): unknown {
    try {
      return this.#advance(writeSync(this.#descriptor, this.#next()));
    } catch (error) {
      return error;
    }
  }

  #writeInThread(): void {
    const [pages, piece] = [this.#pages, this.#next()];
    this.#inThread = piece.length;
    write(this.#descriptor, piece, (error, size) => {
      this.#inThread = 0;
      if (error) return this.#onError(error);
      if (pages === this.#pages) this.#advance(size);
      this.#pump();
    });
  }

  #next(): Buffer {
    while (this.#pages[0].start === this.#pages[0].end) this.#pages.shift();
    const [{ bytes, start, end }] = this.#pages;
    const lineEnd = end - start > this.#mostAtOnce ? bytes.lastIndexOf(10, start + this.#mostAtOnce - 1) + 1 : end;
    return bytes.subarray(start, lineEnd > start ? lineEnd : end);
  }

  #advance(size: number): number {
    this.#pages[0].start += size;
    this.#backlog -= size;
    this.#pause = 1;
    if (this.#backlog === 0) this.#pages[0].start = this.#pages[0].end = 0;
    return size;
  }

  /** A slow reader may catch up and a full disk may be cleared, but a pipe that is closed stays so. */
  #onError(error: unknown): void {
    if (codeOf(error) !== 'EPIPE') {
      setTimeout(this.#pump, this.#pause).unref();
      this.#pause = Math.min(2 * this.#pause, LONGEST_PAUSE_MS);
      return;
    }
    this.#discard();
    this.#scheduled = false;
  }

  #onEmpty(): void {
    const lost = this.#lost;
    this.#scheduled = false;
    this.#mostBacklog = MAX_BACKLOG;
    this.#lost = 0;
    if (lost > 0) this.onRecovered?.(lost);
  }

  #discard(): void {
    for (const { bytes, start, end } of this.#pages) this.#lose(bytes.toString('latin1', start, end));
    this.#pages = [];
    this.#backlog = this.#lost = 0;
  }

  #lose(text: string): void {
    for (let at = text.indexOf('\n'); at >= 0; at = text.indexOf('\n', at + 1)) {
      this.dropped++;
      this.#lost++;
    }
  }

  #writeAtExit(): void {
    const pause = new Int32Array(new SharedArrayBuffer(4));
    // What a thread is writing may have left already, and its callback will not run.
    if (this.#backlog > 0) this.#advance(this.#inThread);
    for (const end = performance.now() + EXIT_MS; this.#backlog > 0 && performance.now() < end; ) {
      const outcome = this.#writeNow();
      if (codeOf(outcome) === 'EAGAIN') Atomics.wait(pause, 0, 0, 5);
      else if (typeof outcome !== 'number') return;
    }
  }
}

function mostBacklog(): number {
  return Math.min(MAX_BACKLOG, Math.max(MIN_BACKLOG, MEMORY_SHARE * (LogStream.memoryLimit?.() ?? Infinity)));
}

function attempt<T>(action: () => T): T | undefined {
  try {
    return action();
  } catch {
    return undefined;
  }
}
