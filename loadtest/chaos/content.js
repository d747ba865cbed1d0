import { createCipheriv, createHash } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';

/** Bytes that belong to this name and never repeat, so a piece that is moved, lost or borrowed changes the checksum. */
export function contentOf(name, size) {
  const key = createHash('sha1').update(name).digest().subarray(0, 16);
  return createCipheriv('aes-128-ctr', key, Buffer.alloc(16)).update(Buffer.alloc(size));
}

export function checksum(pieces) {
  return pieces.reduce((hash, piece) => hash.update(piece), createHash('sha1')).digest('hex');
}

/** Writes `bytes` in `count` pieces, `pause` milliseconds apart, and ends the stream. */
export async function trickle(stream, bytes, count, pause) {
  const step = Math.ceil(bytes.length / count);
  let at = 0;
  for (; at + step < bytes.length && !stream.destroyed; at += step) {
    stream.write(bytes.subarray(at, at + step));
    await sleep(pause);
  }
  if (!stream.destroyed) stream.end(bytes.subarray(at));
}
