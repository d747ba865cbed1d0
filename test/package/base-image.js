// A stand-in for the node image, made of this system's programs, so that a build needs no image registry.
import { cpSync, mkdirSync, realpathSync, symlinkSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { findTool } from '../support/tools.js';
import { run } from './checkout.js';

const PROGRAMS = ['sh', 'env', 'ln', 'mv', 'mkdir', 'chmod'];

export async function fillBase(root) {
  const copy = (from, to) => cpSync(realpathSync(from), join(root, to), { recursive: true });
  for (const folder of ['usr/bin', 'usr/local/bin', 'etc', 'tmp', 'root']) {
    mkdirSync(join(root, folder), { recursive: true, mode: 0o755 });
  }
  symlinkSync('usr/bin', join(root, 'bin'));
  for (const [name, path] of [['node', process.execPath], ...PROGRAMS.map((one) => [one, findTool(one)])]) {
    copy(path, `usr/bin/${name}`);
    for (const library of (await run(root, 'ldd', path)).match(/\/\S+/g)) copy(library, library);
  }
  copy(dirname(dirname(realpathSync(findTool('npm')))), 'usr/lib/npm');
  symlinkSync('../lib/npm/bin/npm-cli.js', join(root, 'usr/bin/npm'));
}
