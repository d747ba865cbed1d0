/** Every hash here is part of the stored format: a change would move every key. */
export type KeyHash = (bytes: Uint8Array, start: number, end: number) => number;

export const HASH_SPACE = 2 ** 32;
const SEED = 0x9747b28c;

/** MurmurHash3's finaliser: a bijection on 32 bits in which every input bit affects every output bit. */
export function mix(value: number): number {
  let h = Math.imul(value ^ (value >>> 16), 0x85ebca6b);
  h = Math.imul(h ^ (h >>> 13), 0xc2b2ae35);
  return (h ^ (h >>> 16)) >>> 0;
}

function scramble(block: number): number {
  const k = Math.imul(block, 0xcc9e2d51);
  return Math.imul((k << 15) | (k >>> 17), 0x1b873593);
}

/** MurmurHash3 x86_32, unsigned. */
export function murmur3(bytes: Uint8Array, start: number, end: number, seed: number = SEED): number {
  let h = seed | 0;
  let at = start;
  for (; at + 4 <= end; at += 4) {
    h ^= scramble(bytes[at] | (bytes[at + 1] << 8) | (bytes[at + 2] << 16) | (bytes[at + 3] << 24));
    h = (Math.imul((h << 13) | (h >>> 19), 5) + 0xe6546b64) | 0;
  }
  let tail = 0;
  for (let last = end - 1; last >= at; last--) tail = (tail << 8) | bytes[last];
  return mix(h ^ scramble(tail) ^ (end - start));
}

const CRC_TABLE = Int32Array.from({ length: 256 }, (_, byte) => {
  let crc = byte;
  for (let bit = 0; bit < 8; bit++) crc = crc & 1 ? 0xedb88320 ^ (crc >>> 1) : crc >>> 1;
  return crc;
});

/** CRC-32 as in zlib, over a range: `zlib.crc32` would need a new view for every key. */
export function crc32(bytes: Uint8Array, start: number, end: number): number {
  let crc = -1;
  for (let at = start; at < end; at++) crc = CRC_TABLE[(crc ^ bytes[at]) & 0xff] ^ (crc >>> 8);
  return ~crc >>> 0;
}

export function hashText(hash: KeyHash, text: string): number {
  const bytes = Buffer.from(text);
  return hash(bytes, 0, bytes.length);
}

/** Two unrelated hashes of an id. Together they have 64 bits, so no two ids of a pool will share both. */
export function idHashes(id: string): [number, number] {
  const bytes = Buffer.from(id);
  return [murmur3(bytes, 0, bytes.length), murmur3(bytes, 0, bytes.length, 1)];
}
