import type { Socket } from 'node:net';
import { EMPTY } from '../http/bytes.js';
import type { Writer } from '../http/forward.js';
import { Block, LARGE, sharedBuffer } from './read-buffers.js';

const SLAB_SIZE = 128 * 1024;
const HIGH_WATER = 64 * 1024;

/**
 * Gathers the pieces of a message, so that they leave in one write. There is one for the process: whoever puts bytes
 * in flushes them before returning to the event loop.
 */
class Output implements Writer {
  #socket: Socket | undefined;
  #slab = Buffer.allocUnsafeSlow(SLAB_SIZE);
  /** Unfinished writes hold the slab below `#free`. What lies in [#start, #end) has yet to be written. */
  #free = 0;
  #start = 0;
  #end = 0;
  #corked = false;
  #borrowed: Block | undefined;

  to(socket: Socket): this {
    if (this.#socket !== socket) {
      this.#send();
      this.#socket = socket;
    }
    return this;
  }

  put(bytes: Buffer, start: number, end: number): void {
    const size = end - start;
    if (size >= LARGE && bytes !== sharedBuffer) {
      this.#putInPlace(bytes, start, end);
      return;
    }
    const at = this.#reserve(size);
    const slab = this.#slab;
    if (size > 48) slab.set(new Uint8Array(bytes.buffer, bytes.byteOffset + start, size), at);
    else for (let offset = 0; offset < size; offset++) slab[at + offset] = bytes[start + offset];
  }

  text(text: string): void {
    const at = this.#reserve(text.length);
    const slab = this.#slab;
    if (text.length > 48) slab.write(text, at, 'latin1');
    else for (let offset = 0; offset < text.length; offset++) slab[at + offset] = text.charCodeAt(offset);
  }

  /** Writes what was gathered. Returns false if the socket is behind, and the source should wait for it. */
  flush(socket: Socket): boolean {
    const behind = socket.writableLength > 0 && !(this.#socket === socket && this.#corked);
    this.#send();
    return !behind && socket.writableLength < HIGH_WATER;
  }

  #reserve(size: number): number {
    if (this.#end + size > this.#slab.length) {
      this.#writeGathered();
      this.#slab = Buffer.allocUnsafeSlow(Math.max(SLAB_SIZE, size));
      this.#free = this.#start = this.#end = 0;
    }
    this.#end += size;
    return this.#end - size;
  }

  #putInPlace(bytes: Buffer, start: number, end: number): void {
    const socket = this.#socket as Socket;
    if (!this.#corked) socket.cork();
    this.#corked = true;
    this.#writeGathered();
    socket.write(bytes.subarray(start, end));
    if (bytes === Block.current?.bytes) this.#borrowed = Block.current;
  }

  #writeGathered(): void {
    if (this.#end > this.#start) this.#socket?.write(this.#slab.subarray(this.#start, this.#end));
    this.#start = this.#end;
  }

  #send(): void {
    const socket = this.#socket;
    if (socket === undefined) return;
    this.#writeGathered();
    this.#socket = undefined;
    if (this.#corked) socket.uncork();
    this.#corked = false;
    if (socket.writableLength === 0) {
      this.#start = this.#end = this.#free;
    } else {
      this.#free = this.#end;
      if (this.#borrowed !== undefined) holdUntilWritten(this.#borrowed, socket);
    }
    this.#borrowed = undefined;
  }
}

function holdUntilWritten(block: Block, socket: Socket): void {
  block.hold();
  afterWrites(socket, () => block.release());
}

/** Calls back once everything written so far has left. It never does if the socket fails first. */
export function afterWrites(socket: Socket, callback: () => void): void {
  if (!socket.writable) return;
  socket.write(EMPTY, (error) => {
    if (!error && !socket.destroyed) callback();
  });
}

export const output = new Output();
