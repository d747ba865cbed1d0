// Upstream sockets read into buffers that are used again. The rule that keeps responses apart: nothing is ever read
// into a buffer while a write may still hold it.

/** Reads of every connection that has no block land here, and are copied out before the next one. */
export const sharedBuffer: Buffer = Buffer.allocUnsafeSlow(128 * 1024);
/** From this size on, a piece of body is written from where it lies rather than copied. */
export const LARGE = 16 * 1024;

/** How many clients may be behind before reads are kept small. */
const FEW = 32;
const smallReads = sharedBuffer.subarray(0, LARGE);
const mediumReads = sharedBuffer.subarray(0, 4 * LARGE);

/**
 * A write that a client does not take holds its whole buffer until it does, and there is no telling beforehand. Large
 * reads are cheaper, so they are used for as long as few clients are behind.
 */
export const crowd = {
  stalled: 0,
  get dense(): boolean {
    return this.stalled > FEW;
  },
};

/** The part of the shared buffer to read into. */
export function sharedReads(sparing: boolean): Buffer {
  return crowd.dense ? smallReads : sparing ? mediumReads : sharedBuffer;
}

/** Where small reads wait for the end of the event loop's turn. */
class Inbox {
  readonly bytes: Buffer = Buffer.allocUnsafeSlow(512 * 1024);
  #end = 0;
  #waiting = 0;

  hasRoom(size: number): boolean {
    return this.#end + size <= this.bytes.length;
  }

  /** Copies the first `size` bytes, and returns where they lie until they are released. */
  keep(bytes: Buffer, size: number): number {
    this.bytes.set(new Uint8Array(bytes.buffer, bytes.byteOffset, size), this.#end);
    this.#waiting++;
    this.#end += size;
    return this.#end - size;
  }

  release(): void {
    if (--this.#waiting === 0) this.#end = 0;
  }
}

export const inbox = new Inbox();

/** Also how far a response must get to earn a block. Shorter ones are cheaper to copy from one warm buffer. */
export const BLOCK_SIZE = 256 * 1024;
const MAX_SPARE = 32;
/** A connection that falls silent cannot give its block back, because Node already has it for the next read. */
export const MAX_READING = 128;
const spare: Block[] = [];
let reading = 0;

/** A buffer that one connection has to itself while it carries a large body. */
export class Block {
  /** The block whose bytes are being handed on right now, if any. */
  static current: Block | undefined;
  readonly bytes: Buffer = Buffer.allocUnsafeSlow(BLOCK_SIZE);
  #holders = 0;

  /** Undefined when too many connections have one. The rest read into the shared buffer. */
  static take(): Block | undefined {
    if (reading === MAX_READING) return undefined;
    reading++;
    const block = spare.pop() ?? new Block();
    block.#holders = 1;
    return block;
  }

  /** Whether a write holds it, besides the connection that took it. */
  get lent(): boolean {
    return this.#holders > 1;
  }

  /** The connection that took it reads no more into it. It is used again only after `release`. */
  retire(): void {
    reading--;
  }

  hold(): void {
    this.#holders++;
  }

  /** A block that is never released is simply collected. */
  release(): void {
    if (--this.#holders === 0 && spare.length < MAX_SPARE) spare.push(this);
  }
}
