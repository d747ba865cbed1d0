// Earlier releases of Ringway, built from `git archive` of their source, so that no history is needed.
import { execFile } from 'node:child_process';
import { existsSync, mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));
const run = promisify(execFile);

/** The path of that release's command. */
export async function releasedCli(commit) {
  const folder = join(ROOT, '.cache', `release-${commit}`);
  if (!existsSync(join(folder, 'built'))) {
    mkdirSync(folder, { recursive: true });
    await run('tar', ['-xzf', join(ROOT, 'test/fixtures', `release-${commit}.tar.gz`), '-C', folder]);
    if (!existsSync(join(folder, 'node_modules'))) symlinkSync('../../node_modules', join(folder, 'node_modules'));
    await run(process.execPath, [join(folder, 'scripts/build.js')]);
    writeFileSync(join(folder, 'built'), '');
  }
  return join(folder, 'dist/cli.js');
}
