// Earlier releases of Ringway, built from `git archive` of their source, so that no history is needed.
import { execFile } from 'node:child_process';
import { existsSync, mkdirSync, mkdtempSync, symlinkSync } from 'node:fs';
import { rename, rm } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));
const run = promisify(execFile);

/** The path of that release's command. */
export async function releasedCli(commit) {
  const folder = join(ROOT, '.cache', `release-${commit}`);
  if (!existsSync(folder)) {
    mkdirSync(dirname(folder), { recursive: true });
    const own = mkdtempSync(`${folder}-`);
    await run('tar', ['-xzf', join(ROOT, 'test/fixtures', `release-${commit}.tar.gz`), '-C', own]);
    symlinkSync('../../node_modules', join(own, 'node_modules'));
    await run(process.execPath, [join(own, 'scripts/build.js')]);
    // Another test may have built it meanwhile.
    await rename(own, folder).catch(() => rm(own, { recursive: true }));
  }
  return join(folder, 'dist/cli.js');
}
