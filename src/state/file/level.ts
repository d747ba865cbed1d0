// Opening LevelDB, and what its errors mean.
import { chmod, mkdir, readdir } from 'node:fs/promises';
import { join } from 'node:path';
import { ClassicLevel } from 'classic-level';
import { codeOf, messageOf } from '../../util/errors.js';

export type Level = ClassicLevel<string, Buffer>;

// Digests do not compress. A small log and no cache to speak of, since records are read only once.
const OPTIONS = { valueEncoding: 'buffer', compression: false, writeBufferSize: 512 * 1024, cacheSize: 64 * 1024 };

export async function openLevel(folder: string, createIfMissing: boolean): Promise<Level> {
  if (createIfMissing) await mkdir(folder, { recursive: true, mode: 0o700 });
  const level: Level = new ClassicLevel(folder, { ...OPTIONS, createIfMissing });
  await level.open().catch((error) => {
    throw error.cause ?? error;
  });
  await makePrivate(folder);
  return level;
}

export async function closeLevel(level: Level): Promise<void> {
  await level.close();
  await makePrivate(level.location);
}

/** Keeps what can still be read. */
export function repairLevel(folder: string): Promise<void> {
  return ClassicLevel.repair(folder);
}

export async function hasData(folder: string): Promise<boolean> {
  return (await namesIn(folder)).some((name) => /\.(log|ldb)$/.test(name));
}

export function isLocked(error: unknown): boolean {
  return codeOf(error) === 'LEVEL_LOCKED';
}

export function isFull(error: unknown): boolean {
  return /no space left|quota exceeded/i.test(messageOf(error));
}

/** As opposed to a disk that refuses. A missing file counts, and so does one too short for what it should hold. */
export function isDamage(error: unknown): boolean {
  return /^(Corruption|Invalid argument|NotFound)|(No such file or directory|Invalid argument)$/.test(messageOf(error));
}

/** LevelDB takes no mode for its files. Until this has run, only their folder's mode guards new ones. */
async function makePrivate(folder: string): Promise<void> {
  for (const name of await namesIn(folder)) {
    await chmod(join(folder, name), name === 'lost' ? 0o700 : 0o600).catch(() => {});
  }
}

function namesIn(folder: string): Promise<string[]> {
  return readdir(folder).catch((error) => (codeOf(error) === 'ENOENT' ? [] : Promise.reject(error)));
}
