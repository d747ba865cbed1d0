// Runs mixed traffic through faults and reloads, then a fleet's sessions and objects through their own, and checks every
// outcome. Linux only; all traffic stays on loopback.
import { existsSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { InvalidArgumentError, Option, program } from 'commander';
import { formatReport } from './chaos/report.js';
import { run } from './chaos/run.js';
import * as objects from './objects/report.js';
import { wholeNumber } from './options.js';
import { describeMachine } from './output.js';
import { runSeeds } from './seeds/campaign.js';
import { formatProgress } from './seeds/report.js';
import * as sessions from './sessions/report.js';

const CHECKERS = { sessions, objects };

function build(path) {
  if (!existsSync(resolve(path, 'index.js'))) throw new InvalidArgumentError('There is no index.js in it.');
  return resolve(path);
}

const options = program
  .description(
    'Sends mixed traffic while upstreams are killed and frozen, descriptors run out and the config is reloaded. ' +
      'Then checks that a fleet keeps its sessions, and a pool of stores its objects, through changes and faults.',
  )
  .addOption(new Option('--only <part>', 'run one of the three').choices(['traffic', ...Object.keys(CHECKERS)]))
  .option('--seconds <count>', 'length of the traffic', wholeNumber, 60)
  .option('--seed <text>', 'decides the requests, the faults and the configs', '1')
  .option('--workers <count>', 'processes that relay the traffic', wholeNumber, 1)
  .option('--seeds <count>', 'how many seeds each checker runs, from --seed on', wholeNumber, 4)
  .option('--parallel <count>', 'how many of them run at once', wholeNumber, 2 * availableParallelism())
  .option('--logs <folder>', "keep each seed's logs, configs and history there", (path) => resolve(path))
  .option('--dist <path>', 'the build to run', build, fileURLToPath(new URL('../dist', import.meta.url)))
  .option('--json', 'print JSON')
  .parse()
  .opts();

// Exiting runs the handlers that end the child processes.
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1));

try {
  const { only, seed, seconds, workers, json } = options;
  const report = { machine: describeMachine(), seed };
  if (!only || only === 'traffic') {
    Object.assign(report, { seconds, workers }, await run(options));
    if (!json) console.log(`${formatReport(report)}${only ? '' : '\n'}`);
    if (Object.values(report.checks).some(({ count }) => count > 0)) process.exitCode = 1;
  }
  for (const [name, { summarize, formatSummary }] of Object.entries(CHECKERS)) {
    if (only && only !== name) continue;
    if (!json) console.log(`${report.machine}; ${name}, from seed ${seed}\n`);
    const onResult = json ? undefined : (result) => console.log(formatProgress(result));
    report[name] = summarize(await runSeeds(name, options, onResult));
    if (!json) console.log(`\n${formatSummary(report[name])}${only ? '' : '\n'}`);
    if (!report[name].passed) process.exitCode = 1;
  }
  if (json) console.log(JSON.stringify(report, null, 2));
} catch (error) {
  console.error(`The run failed: ${error.message}`);
  process.exit(1);
}
