import { spawnSync } from 'node:child_process';
import { cpSync, mkdirSync, readdirSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { openState } from '../../src/state/open.js';
import { tempFolder } from '../support/system.js';
import { digest } from './states.js';

export function newPath() {
  return join(tempFolder(), 'state');
}

/** A file state, with the messages that it logs in `logged`. */
export async function openFile(path) {
  const logged = [];
  const keep = (_fields, message) => logged.push(message);
  const state = await openState(undefined, { info: keep, warn: keep, error: keep }, path);
  onTestFinished(() => state.close());
  return Object.assign(state, { path, logged });
}

export async function restart(state) {
  await state.close();
  return openFile(state.path);
}

/** What a kill would leave now. */
export function copyOf(path) {
  const copy = newPath();
  cpSync(path, copy, { recursive: true });
  return copy;
}

export function sizeOf(path) {
  const sizes = readdirSync(path, { recursive: true }).map((name) =>
    statSync(join(path, name), { throwIfNoEntry: false }),
  );
  return sizes.reduce((sum, stats) => sum + (stats?.isFile() ? stats.size : 0), 0);
}

/** The newest of LevelDB's files whose name matches. */
export function dataFile(path, pattern, folder = 'data') {
  const names = readdirSync(join(path, folder)).filter((name) => pattern.test(name));
  return join(path, folder, names.sort().at(-1));
}

export function digests(count, prefix = 'key') {
  return Array.from({ length: count }, (_, index) => digest(`${prefix}-${index}`));
}

/** A small file system of the test's own, or a skip where none may be mounted. */
export function smallDisk(skip) {
  const disk = join(tempFolder(), 'disk');
  mkdirSync(disk);
  if (spawnSync('mount', ['-t', 'tmpfs', '-o', 'size=8m', 'tmpfs', disk]).status !== 0) skip('it cannot mount a tmpfs');
  onTestFinished(() => spawnSync('umount', ['-l', disk]));
  const fill = () => {
    try {
      writeFileSync(join(disk, 'filler'), Buffer.alloc(9e6), { flag: 'a' });
    } catch (error) {
      if (error.code !== 'ENOSPC') throw error;
    }
  };
  return { path: join(disk, 'state'), fill, free: () => rmSync(join(disk, 'filler')) };
}
