import { mkdir, readdir, realpath, rm, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { codeOf } from '../../util/errors.js';
import { VERSION } from './format.js';

// Both marks are empty files: one cannot be torn, and it can be made on a full disk.
const VERSION_MARK = 'ringway-state-v';
const BEHIND_MARK = 'behind';
/** What a new volume may hold. */
const IGNORED = /^(lost\+found|\.DS_Store|\.gitkeep|\.keep|\.snapshot)$/;

/** Makes `path` a state folder, unless it is one. Anything else is refused untouched. Returns its real path. */
export async function claimFolder(path: string): Promise<string> {
  await mkdir(path, 0o700).catch((error) => {
    if (codeOf(error) === 'ENOENT') throw new Error(`the folder ${dirname(path)} does not exist`);
    if (codeOf(error) === 'ENOTDIR') throw new Error(`${dirname(path)} is not a folder`);
    if (codeOf(error) !== 'EEXIST') throw error;
  });
  const names = await readdir(path).catch((error) => {
    if (codeOf(error) === 'ENOENT') throw new Error('it is a link to nothing');
    if (codeOf(error) !== 'ENOTDIR') throw error;
    throw new Error("it is a file, and not Ringway's state, which is a folder; give a path that does not exist yet");
  });
  const versions = names.flatMap((name) => (name.startsWith(VERSION_MARK) ? name.slice(VERSION_MARK.length) : []));
  const unknown = versions.find((version) => version !== String(VERSION));
  if (unknown !== undefined) throw new Error(`it has format version ${unknown}, and this release reads ${VERSION}`);
  if (versions.length === 0) {
    const foreign = names.find((name) => !IGNORED.test(name));
    if (foreign !== undefined)
      throw new Error(`it holds "${foreign}", and is not Ringway's state; give a new path or an empty folder`);
    await mark(join(path, VERSION_MARK + VERSION));
  }
  return realpath(path);
}

/** Whether the last run ended with something that it could not write. */
export async function isBehind(folder: string): Promise<boolean> {
  return (await readdir(folder)).includes(BEHIND_MARK);
}

export function markBehind(folder: string, behind: boolean): Promise<void> {
  const file = join(folder, BEHIND_MARK);
  return behind ? mark(file) : rm(file, { force: true });
}

function mark(file: string): Promise<void> {
  return writeFile(file, '', { flag: 'a', mode: 0o600 });
}
