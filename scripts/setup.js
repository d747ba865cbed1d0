// Makes a fresh clone runnable: installs what is missing, then builds.
import { execSync } from 'node:child_process';
import { existsSync, statSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { installHelm } from './helm.js';
import { BENCH_TOOLS, installTools, TEST_TOOLS } from './tools.js';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));

const installed = 'node_modules/.package-lock.json';
const stale = !existsSync(installed) || statSync(installed).mtimeMs + 5000 < statSync('package-lock.json').mtimeMs;
if (stale || !existsSync('node_modules/typescript')) {
  execSync('npm ci --include=dev --ignore-scripts --no-audit --no-fund', { stdio: 'inherit' });
}

if (process.argv.includes('--test-tools')) {
  for (const name of installTools(TEST_TOOLS)) console.warn(`${name} is missing (Debian: ${TEST_TOOLS[name]}).`);
  installHelm();
}
if (process.argv.includes('--bench-tools')) {
  const missing = installTools(BENCH_TOOLS);
  if (missing.length > 0) {
    console.error(`The benchmark needs ${missing.join(', ')}.`);
    process.exit(1);
  }
}

await import('./build.js');
