// Compares Ringway's cost of relaying with that of other proxies. Linux only; all traffic stays on loopback.
import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { InvalidArgumentError, Option, program } from 'commander';
import { namesIn, wholeNumber } from './options.js';
import { describeMachine } from './output.js';
import { PEERS, ringway } from './relay/peers.js';
import { formatResult, summarise } from './relay/report.js';
import { runWorkload } from './relay/rounds.js';
import { WORKLOADS } from './relay/workloads.js';

function addBuild(path, builds = []) {
  if (!existsSync(path)) throw new InvalidArgumentError('There is no such file.');
  return [...builds, resolve(path)];
}

const workloadHelp = Object.entries(WORKLOADS).map(([name, { title }]) => `  ${name.padEnd(12)}${title}`);
const options = program
  .description('Runs each proxy on one core, in alternating rounds, and reports medians.')
  .option('--work <names>', 'workloads, separated by commas, or "all"', namesIn(WORKLOADS), ['small'])
  .option('--peers <names>', 'proxies, separated by commas', namesIn(PEERS), [
    'ringway',
    'nginx',
    'haproxy',
    'http-proxy',
  ])
  .option('--cli <path>', "another build's dist/cli.js, as a further peer; may be repeated", addBuild)
  .option('--rounds <count>', 'rounds for each peer', wholeNumber, 5)
  .option('--seconds <count>', 'length of a round', wholeNumber, 4)
  .addOption(new Option('--generator <name>', 'source of load').choices(['wrk', 'autocannon']).default('wrk'))
  .option('--json', 'print JSON, with every round')
  .addHelpText('after', `\nWorkloads:\n${workloadHelp.join('\n')}`)
  .parse()
  .opts();

const peers = Object.fromEntries([
  ...options.peers.map((name) => [name, PEERS[name]]),
  ...(options.cli ?? []).map((path) => [path, ringway(path)]),
]);
const setting = { machine: describeMachine(), rounds: options.rounds, seconds: options.seconds };

try {
  if (!options.json) console.log(`${setting.machine}; rounds: ${setting.rounds} of ${setting.seconds} s`);
  const results = [];
  for (const name of options.work) {
    const result = summarise(await runWorkload({ name, ...WORKLOADS[name] }, peers, options), Boolean(options.cli));
    results.push(result);
    if (!options.json) console.log(`\n${formatResult(result)}`);
  }
  if (options.json) console.log(JSON.stringify({ ...setting, results }, null, 2));
} catch (error) {
  console.error(`The benchmark failed: ${error.message}`);
  process.exit(1);
}
