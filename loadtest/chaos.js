// Runs mixed traffic through faults and reloads, and checks every outcome. Linux only; all traffic stays on loopback.
import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { InvalidArgumentError, program } from 'commander';
import { formatReport } from './chaos/report.js';
import { run } from './chaos/run.js';
import { wholeNumber } from './options.js';
import { describeMachine } from './output.js';

function build(path) {
  if (!existsSync(resolve(path, 'index.js'))) throw new InvalidArgumentError('There is no index.js in it.');
  return resolve(path);
}

const options = program
  .description(
    'Sends mixed traffic while upstreams are killed and frozen, descriptors run out and the config is reloaded.',
  )
  .option('--seconds <count>', 'length of the traffic', wholeNumber, 60)
  .option('--seed <text>', 'decides the requests, the faults and the configs', '1')
  .option('--workers <count>', 'processes that relay', wholeNumber, 1)
  .option('--dist <path>', 'the build to run', build, fileURLToPath(new URL('../dist', import.meta.url)))
  .option('--json', 'print JSON')
  .parse()
  .opts();

// Exiting runs the handlers that end the child processes.
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1));

try {
  const { seed, seconds, workers } = options;
  const report = { machine: describeMachine(), seed, seconds, workers, ...(await run(options)) };
  console.log(options.json ? JSON.stringify(report, null, 2) : formatReport(report));
  process.exitCode = Object.values(report.checks).some(({ count }) => count > 0) ? 1 : 0;
} catch (error) {
  console.error(`The run failed: ${error.message}`);
  process.exit(1);
}
