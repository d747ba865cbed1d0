import type { Socket } from 'node:net';
import type { TLSSocket } from 'node:tls';
import { EMPTY } from '../http/bytes.js';
import type { Writer } from '../http/forward.js';
import { Block, LARGE, sharedBuffer } from './read-buffers.js';
import { Slab } from './slab.js';

const HIGH_WATER = 64 * 1024;

interface Piece {
  readonly socket: Socket;
  readonly bytes: Buffer;
  /** The block that the bytes lie in, held until they have left. */
  readonly block: Block | undefined;
  /** Or the slab. */
  readonly slab: Slab | undefined;
}

/**
 * Gathers the pieces of a message, so that they leave in one write. There is one for the process: whoever puts bytes
 * in flushes or posts them before returning to the event loop.
 */
class Output implements Writer {
  #socket: Socket | undefined;
  #slab = Slab.take(0);
  /** Unfinished writes hold the slab below `#free`. Posted messages follow, and [#start, #end) is being gathered. */
  #free = 0;
  #start = 0;
  #end = 0;
  #batching = false;
  /** What has yet to be written, in order. */
  #pieces: Piece[] = [];

  to(socket: Socket): this {
    if (this.#socket !== socket) {
      if (this.#socket !== undefined) this.#send();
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
    const slab = this.#slab.bytes;
    if (size > 48) slab.set(new Uint8Array(bytes.buffer, bytes.byteOffset + start, size), at);
    else for (let offset = 0; offset < size; offset++) slab[at + offset] = bytes[start + offset];
  }

  text(text: string): void {
    const at = this.#reserve(text.length);
    const slab = this.#slab.bytes;
    if (text.length > 48) slab.write(text, at, 'latin1');
    else for (let offset = 0; offset < text.length; offset++) slab[at + offset] = text.charCodeAt(offset);
  }

  /** Writes everything, in order. Returns false if the socket is behind, and the source should wait for it. */
  flush(socket: Socket): boolean {
    const behind = socket.writableLength > 0;
    this.#send();
    return !behind && socket.writableLength < HIGH_WATER;
  }

  /** As `flush`, but within a batch the write may wait for the batch's end. Flush before ending the socket. */
  post(socket: Socket): boolean {
    const full = this.#end - this.#free >= HIGH_WATER;
    if (!this.#batching || full || socket.writableLength > 0) return this.flush(socket);
    this.#seal();
    this.#socket = undefined;
    return true;
  }

  beginBatch(): void {
    this.#batching = true;
  }

  endBatch(): void {
    this.#batching = false;
    this.#send();
  }

  #reserve(size: number): number {
    if (this.#end + size > this.#slab.bytes.length) {
      this.#seal();
      this.#slab.release();
      this.#slab = Slab.take(size);
      this.#free = this.#start = this.#end = 0;
    }
    this.#end += size;
    return this.#end - size;
  }

  #putInPlace(bytes: Buffer, start: number, end: number): void {
    const block = bytes === Block.current?.bytes ? Block.current : undefined;
    block?.hold();
    this.#seal();
    this.#pieces.push({ socket: this.#socket as Socket, bytes: bytes.subarray(start, end), block, slab: undefined });
  }

  #seal(): void {
    if (this.#end === this.#start) return;
    const slab = this.#slab;
    const bytes = slab.bytes.subarray(this.#start, this.#end);
    slab.holders++;
    this.#pieces.push({ socket: this.#socket as Socket, bytes, block: undefined, slab });
    this.#start = this.#end;
  }

  #send(): void {
    this.#seal();
    const pieces = this.#pieces;
    this.#pieces = [];
    this.#socket = undefined;
    let corked = false;
    for (let index = 0; index < pieces.length; index++) {
      const { socket, bytes, slab } = pieces[index];
      const more = index + 1 < pieces.length && pieces[index + 1].socket === socket;
      if (more && !corked) socket.cork();
      if (slab !== undefined && isTls(socket)) socket.write(bytes, slab.release);
      else socket.write(bytes);
      if (corked && !more) socket.uncork();
      corked = more;
    }
    for (const { socket, block, slab } of pieces) {
      const left = socket.writableLength === 0;
      if (!left && slab === this.#slab) this.#free = this.#end;
      const room = isTls(socket) ? block : (block ?? slab);
      if (left) room?.release();
      else if (room !== undefined) afterWrites(socket, () => room.release());
    }
    this.#start = this.#end = this.#free;
  }
}

function isTls(socket: Socket): boolean {
  return (socket as TLSSocket).encrypted === true;
}

/** Calls back once everything written so far has left. It never does if the socket fails first. */
export function afterWrites(socket: Socket, callback: () => void): void {
  if (!socket.writable) return;
  socket.write(EMPTY, (error) => {
    if (!error && !socket.destroyed) callback();
  });
}

export const output = new Output();
