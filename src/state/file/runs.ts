import type { z } from 'zod';
import type { Former, Past, Report } from '../state.js';
import { parseStored, REPORT_PARTS } from '../stored.js';
import { type Batch, json, KEYS, storedAlive, storedPast } from './format.js';
import type { Contents } from './store.js';

/** How often a run writes that it is alive. */
export const ALIVE_MS = 1000;
/** How long a run may have outlived that: until the next was due, and as long again for it to be written. */
const OUTLIVED_MS = 2 * ALIVE_MS;
const MAX_FORMER = 100;
export const PARTS = ['votes', 'state'] as const;

export interface Runs {
  /** This run's number. */
  readonly run: number;
  readonly past: Past;
  /** The run before this one was over by then. */
  readonly stoppedAt: number;
  /** What makes the records say so. */
  readonly changes: Batch;
}

/** Adds the last run to the former ones. It was `behind` if it ended with something that it could not write. */
export function readRuns({ records, created, damaged }: Contents, behind: boolean): Runs {
  const now = Date.now();
  let broken = damaged || behind;
  const read = <T>(key: string, schema: z.ZodType<T>): T | undefined => {
    const text = records.get(key)?.toString();
    const value = text === undefined ? undefined : parseStored(schema, text);
    broken ||= text !== undefined && value === undefined;
    return value;
  };
  const [alive, stored] = [read(KEYS.alive, storedAlive), read(KEYS.past, storedPast)];
  const stoppedAt = alive && !broken ? Math.min(now, alive.at + (alive.stopped ? 0 : OUTLIVED_MS)) : now;
  const earlier = (stored?.former ?? []).filter(({ run }) => run !== alive?.run);
  const ended = [...(alive ? [{ run: alive.run, endedAt: stoppedAt }] : []), ...earlier];
  // A run that announced nothing is left out, or a loop of failed starts would push out those that did.
  const all = ended.flatMap((one): (Former & { run: number })[] => {
    const votes = read(KEYS.report(one.run, 'votes'), REPORT_PARTS.votes);
    const state = read(KEYS.report(one.run, 'state'), REPORT_PARTS.state);
    const report: Report = { votes: votes ?? [], state: state ?? [] };
    return votes || state ? [{ ...one, report }] : [];
  });
  const [kept, dropped] = [all.slice(0, MAX_FORMER), all.at(MAX_FORMER)];
  const unbroken = stored && !broken ? stored : { since: now, beganEmpty: created && !broken };
  const { since, beganEmpty } =
    dropped && dropped.endedAt >= unbroken.since ? { since: dropped.endedAt, beganEmpty: false } : unbroken;

  const changes: Batch = new Map();
  changes.set(KEYS.past, json({ since, beganEmpty, former: kept.map(({ run, endedAt }) => ({ run, endedAt })) }));
  const wanted = new Set(kept.flatMap(({ run }) => PARTS.map((part) => KEYS.report(run, part))));
  for (const key of records.keys()) if (key.startsWith('report/') && !wanted.has(key)) changes.set(key, undefined);
  const former = kept.map(({ endedAt, report }) => ({ endedAt, report }));
  const run = Math.max(0, ...ended.map((one) => one.run)) + 1;
  return { run, past: { former, since, beganEmpty }, stoppedAt, changes };
}
