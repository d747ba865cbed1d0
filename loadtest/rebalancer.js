// What the rebalancer costs: its time to empty a store, clients' latency meanwhile, its memory, and CPU for each request.
import { Option, program } from 'commander';
import { namesIn, wholeNumber } from './options.js';
import { describeMachine } from './output.js';
import { copy } from './rebalancer/copy.js';
import { cost } from './rebalancer/cost.js';
import { latency } from './rebalancer/latency.js';
import { memory } from './rebalancer/memory.js';
import { Rig } from './relay/rig.js';

const PARTS = { copy, latency, memory, cost };

const options = program
  .description("Measures the rebalancer's speed, and what it costs clients and the proxy.")
  .option('--only <names>', 'parts, separated by commas', namesIn(PARTS), Object.keys(PARTS))
  .option('--rounds <count>', 'rounds of copy, latency and cost', wholeNumber, 3)
  .option('--objects <count>', 'copy: objects of 16 KiB. There are a tenth as many of 1 MiB', wholeNumber, 20_000)
  .option('--rate <count>', 'latency: requests a second', wholeNumber, 1000)
  .addOption(
    new Option('--seconds <count>', 'of each load (default: 40 for latency, 2 for cost)').argParser(wholeNumber),
  )
  .option('--thousands <count>', 'memory: keys, in thousands. It first sweeps a tenth as many', wholeNumber, 2000)
  .parse()
  .opts();

console.log(describeMachine());
for (const name of options.only) {
  const rig = new Rig();
  console.log(`\n${await PARTS[name](rig, options)}`);
  rig.close();
}
