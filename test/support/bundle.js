// Runs before the tests. Node spends most of the command's start on finding and reading hundreds of modules, and the
// tests start it hundreds of times, so they get a copy of dist/ that is joined into a few files.
import { chmodSync, cpSync, existsSync, mkdtempSync, rmSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'rolldown';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));
/** The command, and the scripts that it looks for beside itself. */
const ENTRIES = ['cli.js', 'workers/worker.js', 'config/parse-thread.js'];

export default async function bundle(project) {
  // A test of the source alone needs no build.
  if (!existsSync(join(ROOT, 'dist/cli.js'))) return undefined;
  const folder = mkdtempSync(join(tmpdir(), 'ringway-bundle-'));
  chmodSync(folder, 0o755);
  await build({
    input: ENTRIES.map((entry) => join(ROOT, 'dist', entry)),
    platform: 'node',
    external: ['classic-level'],
    output: { dir: join(folder, 'dist'), comments: false },
  });
  cpSync(join(ROOT, 'dist/admin/page'), join(folder, 'dist/page'), { recursive: true });
  for (const name of ['package.json', 'node_modules']) symlinkSync(join(ROOT, name), join(folder, name));
  project.provide('bundledCli', join(folder, 'dist/cli.js'));
  return () => rmSync(folder, { recursive: true, force: true });
}
