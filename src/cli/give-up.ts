import { Command } from 'commander';
import { printable } from '../util/text.js';
import { type AdminFlags, adminClient, withAdminFlags } from './admin-client.js';
import { print, printJson } from './print.js';

export function giveUpCommand(): Command {
  const command = new Command('give-up')
    .description('stop waiting for a dead store that has left its pool; objects that it alone held are lost')
    .argument('<id>', "the store's id or address")
    .option('--pool <name>', 'its pool, if several have this id');
  return withAdminFlags(command).action(async (id: string, flags: AdminFlags & { pool?: string }) => {
    const call = await adminClient(flags);
    const answer = await call<{ pool: string; id: string; address: string }>('/api/give-up', { pool: flags.pool, id });
    const text = `${answer.id} at ${answer.address} in pool ${answer.pool} is given up`;
    await (flags.json ? printJson(answer) : print([printable(text)]));
  });
}
