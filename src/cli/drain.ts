import { setTimeout } from 'node:timers/promises';
import { Command, InvalidArgumentError } from 'commander';
import type { Status, UpstreamStatus } from '../admin/status.js';
import { parseDuration } from '../config/values.js';
import { messageOf } from '../util/errors.js';
import { printable } from '../util/text.js';
import { type AdminFlags, adminClient, type CallAdmin, withAdminFlags } from './admin-client.js';
import { percent, print, printJson } from './print.js';

const POLL_MS = 500;
const DEFAULT_TIMEOUT = '12h';

interface Flags extends AdminFlags {
  readonly pool?: string;
  readonly wait?: boolean;
  readonly timeout?: number;
}

type Answer = UpstreamStatus & { readonly pool: string };

export function drainCommand(): Command {
  return commandFor('drain', 'give an upstream of a running proxy no new keys; its live sessions stay')
    .option('--wait', 'return only when it has no sessions and no open requests')
    .option('--timeout <duration>', `exit 1 if the wait takes longer (default: ${DEFAULT_TIMEOUT})`, parseTimeout);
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
    const answer = await call<Answer>(`/api/${name}`, { pool: flags.pool, id });
    if (answer.drainedBy && answer.share > 0) console.error('It keeps its keys while no other upstream can take them.');
    const last = flags.wait
      ? await waitUntilEmpty(call, answer, flags.timeout ?? parseDuration(DEFAULT_TIMEOUT))
      : answer;
    await (flags.json ? printJson(last) : print([describe(last)]));
  });
}

function parseTimeout(text: string): number {
  try {
    return parseDuration(text);
  } catch (error) {
    throw new InvalidArgumentError(messageOf(error));
  }
}

async function waitUntilEmpty(call: CallAdmin, first: Answer, timeout: number): Promise<Answer> {
  const deadline = performance.now() + timeout;
  let [now, told] = [first, Number.NEGATIVE_INFINITY];
  while ((now.sessions ?? 0) + now.inFlight > 0) {
    const left = `${now.sessions ?? 0} sessions and ${now.inFlight} open requests remain`;
    if (!now.drainedBy) throw new Error(`${now.id} was undrained; ${left}`);
    if (performance.now() >= deadline) throw new Error(`timed out, and ${now.id} is still draining; ${left}`);
    if (performance.now() - told > 10_000) {
      console.error(`Waiting: ${left}.`);
      told = performance.now();
    }
    await setTimeout(POLL_MS);
    const { pools } = await call<Status>('/api/status');
    const found = pools.find(({ name }) => name === first.pool)?.upstreams.find(({ id }) => id === first.id);
    if (!found) throw new Error(`${first.id} was removed from the pool while ${left}`);
    now = { pool: first.pool, ...found };
  }
  return now;
}

function describe({ id, pool, state, share, sessions }: Answer): string {
  const held = sessions === undefined ? '' : `, with ${sessions} live sessions`;
  return printable(`${id} in pool ${pool} is ${state}, and owns ${percent(share)} of keys${held}`);
}
