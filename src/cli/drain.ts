import { setTimeout } from 'node:timers/promises';
import { Command, InvalidArgumentError } from 'commander';
import type { Status, UpstreamStatus } from '../admin/status.js';
import { parseDuration } from '../config/values.js';
import { messageOf } from '../util/errors.js';
import { printable } from '../util/text.js';
import { type AdminFlags, adminClient, type CallAdmin, withAdminFlags } from './admin-client.js';
import { percent, print, printJson } from './print.js';

const POLL_MS = 500;
/** Time for every instance to hear of a drain and report what it still has. */
const FLEET_MS = 3000;
const DEFAULT_TIMEOUT = '12h';

interface Flags extends AdminFlags {
  readonly pool?: string;
  readonly wait?: boolean;
  readonly timeout?: number;
}

type Answer = UpstreamStatus & { readonly pool: string; readonly shared?: boolean };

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
    if (answer.shared === false)
      console.error('The state could not be written, so only this instance knows. It will be as soon as it can.');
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

async function waitUntilEmpty(call: CallAdmin, { pool, id }: Answer, timeout: number): Promise<Answer> {
  const deadline = performance.now() + timeout;
  let [busyAt, toldAt] = [performance.now(), Number.NEGATIVE_INFINITY];
  for (; ; await setTimeout(POLL_MS)) {
    const { pools, redis } = await call<Status>('/api/status');
    const found = pools.find(({ name }) => name === pool)?.upstreams.find((upstream) => upstream.id === id);
    if (!found) throw new Error(`${id} was removed from the pool during the wait`);
    const { sessions = 0, inFlight, drainedBy } = found;
    const now = performance.now();
    // A proxy of the first release has no doubts of its own.
    const doubt = found.doubt ?? (redis === 'down' ? "Redis is down, so other instances' sessions are unknown" : '');
    const counted =
      sessions + inFlight > 0 || !doubt ? `${sessions} sessions and ${inFlight} open requests remain` : '';
    const left = printable([counted, doubt].filter(Boolean).join('; '));
    if (!drainedBy) throw new Error(`${id} was undrained; ${left}`);
    if (sessions + inFlight > 0 || doubt) busyAt = now;
    else if (redis === undefined || now - busyAt >= FLEET_MS) return { pool, ...found };
    if (now >= deadline) throw new Error(`timed out, and ${id} is still draining; ${left}`);
    if (now - toldAt < 10_000) continue;
    console.error(`Waiting: ${left}.`);
    toldAt = now;
  }
}

function describe({ id, pool, state, share, sessions }: Answer): string {
  const held = sessions === undefined ? '' : `, with ${sessions} live sessions`;
  return printable(`${id} in pool ${pool} is ${state}, and owns ${percent(share)} of keys${held}`);
}
