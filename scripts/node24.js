// Prints the folder that holds Node 24. The first time, it is fetched into .cache/: from conda-forge, or else from npm.
import { execFileSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { condaFolder, installFromConda } from './conda.js';

const VERSION = '24.16.0';

function installFromNpm() {
  const name = `node-${process.platform}-${process.arch}`;
  const prefix = fileURLToPath(new URL(`../.cache/node-${VERSION}`, import.meta.url));
  const folder = join(prefix, 'node_modules', name, 'bin');
  if (!existsSync(join(folder, 'node'))) {
    const flags = ['--prefix', prefix, '--ignore-scripts', '--prefer-offline', '--no-audit', '--no-fund'];
    execFileSync('npm', ['install', ...flags, `${name}@${VERSION}`], { stdio: ['ignore', 2, 2] });
  }
  return folder;
}

const spec = `nodejs=${VERSION}`;
console.log(installFromConda(spec, 'node') ? condaFolder(spec) : installFromNpm());
