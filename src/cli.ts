#!/usr/bin/env node
import { readFileSync } from 'node:fs';
import { Command } from 'commander';
import { checkCommand } from './cli/check.js';
import { demoCommand } from './cli/demo.js';
import { drainCommand, undrainCommand } from './cli/drain.js';
import { lookupCommand } from './cli/lookup.js';
import { migrateCommand } from './cli/migrate.js';
import { planCommand } from './cli/plan.js';
import { serveCommand } from './cli/serve.js';
import { statusCommand } from './cli/status.js';
import { ConfigError } from './config/errors.js';
import { messageOf } from './util/errors.js';
import { printable } from './util/text.js';

const { version, description } = JSON.parse(readFileSync(new URL('../package.json', import.meta.url), 'utf8'));
const program = new Command('ringway').description(description).version(version);
for (const command of [
  serveCommand,
  demoCommand,
  checkCommand,
  planCommand,
  migrateCommand,
  lookupCommand,
  statusCommand,
  drainCommand,
  undrainCommand,
]) {
  program.addCommand(command().showHelpAfterError('(add --help for usage)'));
}

try {
  await program.parseAsync();
} catch (error) {
  console.error(error instanceof ConfigError ? error.message : `ringway: ${printable(messageOf(error))}`);
  process.exitCode = 1;
}
