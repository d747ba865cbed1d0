import { Command } from 'commander';
import type { UpstreamStatus } from '../admin/status.js';
import { printable } from '../util/text.js';
import { type AdminFlags, adminClient, withAdminFlags } from './admin-client.js';
import { percent, print, printJson } from './print.js';

interface Flags extends AdminFlags {
  readonly pool?: string;
}

type Answer = UpstreamStatus & { readonly pool: string };

export function drainCommand(): Command {
  return commandFor('drain', 'give an upstream of a running proxy no new keys');
}

export function undrainCommand(): Command {
  return commandFor('undrain', 'give a drained upstream its keys back');
}

function commandFor(name: string, description: string): Command {
  const command = new Command(name)
    .description(description)
    .argument('<id>', "the upstream's id")
    .option('--pool <name>', 'its pool, if several have this id');
  return withAdminFlags(command).action(async (id: string, flags: Flags) => {
    const call = await adminClient(flags);
    await report(await call<Answer>(`/api/${name}`, { pool: flags.pool, id }), flags);
  });
}

async function report(answer: Answer, flags: Flags): Promise<void> {
  const { id, pool, state, share, drainedBy } = answer;
  if (flags.json) return printJson(answer);
  await print([printable(`${id} in pool ${pool} is ${state}, and owns ${percent(share)} of keys`)]);
  if (drainedBy && share > 0) console.error('It keeps its keys for as long as no other upstream can take them.');
}
