import { Command } from 'commander';
import { loadConfig } from '../config/load.js';

export function checkCommand(): Command {
  return new Command('check')
    .description('validate a config file; exit 1 with file, line and cause if it is wrong')
    .requiredOption('-c, --config <file>', 'the config file')
    .action(async ({ config: file }: { config: string }) => {
      const pools = Object.values((await loadConfig(file)).pools);
      const upstreams = pools.reduce((sum, pool) => sum + pool.upstreams.length, 0);
      const count = (number: number, noun: string): string => `${number} ${noun}${number === 1 ? '' : 's'}`;
      console.log(`${file}: valid, with ${count(pools.length, 'pool')} and ${count(upstreams, 'upstream')}`);
    });
}
