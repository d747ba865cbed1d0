// Programs that Debian lacks come from conda-forge, where micromamba is installed.
import { execFileSync } from 'node:child_process';
import { existsSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { findTool } from './tools.js';

/** The folder that has a package's programs once it is installed. */
export function condaFolder(spec) {
  return fileURLToPath(new URL(`../.cache/conda-${spec.replace('=', '-')}/bin`, import.meta.url));
}

/** Installs `spec`, as in `name=version`, unless it is there. Returns whether `program` can be had from it. */
export function installFromConda(spec, program) {
  const folder = condaFolder(spec);
  if (existsSync(join(folder, program))) return true;
  const micromamba = findTool('micromamba');
  if (!micromamba) return false;
  const prefix = join(folder, '..');
  try {
    const flags = ['--quiet', '--yes', '--override-channels', '--channel', 'conda-forge', '--prefix', prefix];
    execFileSync(micromamba, ['create', ...flags, spec], { stdio: ['ignore', 2, 2], timeout: 300_000 });
    return true;
  } catch (error) {
    rmSync(prefix, { recursive: true, force: true });
    console.warn(`Could not install ${spec} from conda-forge: ${error.message}`);
    return false;
  }
}
