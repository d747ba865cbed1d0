// Compiles src/ into dist/.
import { execFileSync } from 'node:child_process';
import { chmodSync, copyFileSync, rmSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));
rmSync('dist', { recursive: true, force: true });
try {
  for (const project of ['.', 'src/admin/page']) {
    execFileSync(process.execPath, ['node_modules/typescript/bin/tsc', '-p', project], { stdio: 'inherit' });
  }
} catch {
  process.exit(1);
}
for (const name of ['index.html', 'style.css', 'icon.svg'])
  copyFileSync(`src/admin/page/${name}`, `dist/admin/page/${name}`);
chmodSync('dist/cli.js', 0o755);
