import { Command } from 'commander';
import { formatFinding } from '../config/errors.js';
import { loadFile } from '../config/load.js';

export function checkCommand(): Command {
  return new Command('check')
    .description('validate a config file; exit 1 with file, line and cause if it is wrong')
    .requiredOption('-c, --config <file>', 'the config file')
    .option('--strict', 'exit 1 on a warning too')
    .action(async ({ config: file, strict }: { config: string; strict?: boolean }) => {
      const { config, warnings } = await loadFile(file);
      for (const warning of warnings) console.error(`warning: ${formatFinding(warning)}`);
      if (strict && warnings.length > 0) process.exitCode = 1;
      const pools = Object.values(config.pools);
      const upstreams = pools.reduce((sum, pool) => sum + pool.upstreams.length, 0);
      const count = (number: number, noun: string): string => `${number} ${noun}${number === 1 ? '' : 's'}`;
      console.log(`${file}: valid, with ${count(pools.length, 'pool')} and ${count(upstreams, 'upstream')}`);
    });
}
