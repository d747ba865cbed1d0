import { setTimeout } from 'node:timers/promises';
import { Command, InvalidArgumentError } from 'commander';
import type { Status, UpstreamStatus } from '../admin/status.js';
import { parseDuration } from '../config/values.js';
import { messageOf } from '../util/errors.js';
import { printable } from '../util/text.js';
import { type AdminFlags, adminClient, type CallAdmin, NoAnswer, withAdminFlags } from './admin-client.js';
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
    .option('--wait', 'return only when it has no sessions, no open requests and no objects to move')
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

async function waitUntilEmpty(call: CallAdmin, drained: Answer, timeout: number): Promise<Answer> {
  const deadline = performance.now() + timeout;
  let busyAt = performance.now();
  let told = { at: Number.NEGATIVE_INFINITY, answered: true };
  for (; ; await setTimeout(POLL_MS)) {
    const { left, found, inFleet } = await lookAt(call, drained);
    const now = performance.now();
    if (left) busyAt = now;
    else if (found && (!inFleet || now - busyAt >= FLEET_MS)) return { pool: drained.pool, ...found };
    const why = left || 'no session is known, and the other instances are given a moment to report';
    if (now >= deadline) throw new Error(`timed out, and ${drained.id} is still draining; ${why}`);
    if (now - told.at < 10_000 && told.answered === Boolean(found)) continue;
    console.error(`Waiting: ${why}.`);
    told = { at: now, answered: Boolean(found) };
  }
}

/** `left` says what remains, or why that cannot be known. It is empty if nothing does. */
async function lookAt(
  call: CallAdmin,
  { pool, id }: Answer,
): Promise<{ left: string; found?: UpstreamStatus; inFleet?: boolean }> {
  const status = await call<Status>('/api/status').catch((error) =>
    error instanceof NoAnswer ? error : Promise.reject(error),
  );
  if (status instanceof NoAnswer) return { left: status.message.replace(/; is the proxy.*/, '') };
  const { pools, redis } = status;
  const found = pools.find(({ name }) => name === pool)?.upstreams.find((upstream) => upstream.id === id);
  if (!found) throw new Error(`${id} was removed from the pool during the wait`);
  const { sessions = 0, inFlight, drainedBy } = found;
  const counted = `${sessions} sessions and ${inFlight} open requests remain`;
  // An instance that has started without Redis has not heard of the drain.
  if (!drainedBy && redis === 'down') return { left: 'Redis is down, and this instance does not know of the drain' };
  if (!drainedBy) throw new Error(`${id} was undrained; ${counted}`);
  // A proxy of the first release has no doubts of its own.
  const doubt = found.doubt ?? (redis === 'down' ? "Redis is down, so other instances' sessions are unknown" : '');
  const left = printable([sessions + inFlight > 0 ? counted : '', doubt].filter(Boolean).join('; '));
  return { left, found, inFleet: redis !== undefined };
}

function describe({ id, pool, state, share, sessions }: Answer): string {
  const held = sessions === undefined ? '' : `, with ${sessions} live sessions`;
  return printable(`${id} in pool ${pool} is ${state}, and owns ${percent(share)} of keys${held}`);
}
