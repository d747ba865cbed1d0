// Prints the folder that holds Node 24, which is fetched from npm into .cache/ the first time.
import { execFileSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const VERSION = '24.23.0';
const name = `node-${process.platform}-${process.arch}`;
const prefix = fileURLToPath(new URL(`../.cache/node-${VERSION}`, import.meta.url));
const folder = join(prefix, 'node_modules', name, 'bin');

if (!existsSync(join(folder, 'node'))) {
  const flags = ['--prefix', prefix, '--ignore-scripts', '--prefer-offline', '--no-audit', '--no-fund'];
  execFileSync('npm', ['install', ...flags, `${name}@${VERSION}`], { stdio: ['ignore', 2, 2] });
}
console.log(folder);
