// The names and the JSON of a state file. It is a stored format, which docs/state-file.md describes.
import { z } from 'zod';
import { MAX_HISTORY } from '../memory-state.js';
import type { Report } from '../state.js';
import { storedRebalance } from '../stored.js';

export const VERSION = 1;

/** Values by key. */
export type Records = ReadonlyMap<string, Buffer>;
/** New values by key. Undefined deletes. */
export type Batch = Map<string, Buffer | undefined>;

export const KEYS = {
  sum: 'sum',
  alive: 'alive',
  past: 'past',
  drains: 'drains',
  ledgerEpoch: 'ledger-epoch',
  ledger: (pool: string, name: string): string => `ledger/${pool}/${name}`,
  history: (number: number): string => `history/${number % MAX_HISTORY}`,
  report: (run: number, part: keyof Report): string => `report/${run}/${part}`,
  pins: (pool: string, block: number): string => `pins/${pool}/${block.toString(16).padStart(12, '0')}`,
};

export function parsePinsKey(key: string): { pool: string; block: number } | undefined {
  const [, pool, block] = /^pins\/([^/]+)\/([\da-f]{12})$/.exec(key) ?? [];
  return pool ? { pool, block: Number.parseInt(block, 16) } : undefined;
}

const whole = z.int().nonnegative();

export const storedAlive = z.object({ run: whole, at: z.number(), stopped: z.boolean() });
export const storedPast = z.object({
  since: z.number(),
  beganEmpty: z.boolean(),
  former: z.array(z.object({ run: whole, endedAt: z.number() })),
});
export const storedDrains = z.array(z.string());
export const storedHistory = z.object({ number: whole, rebalance: storedRebalance });

export function json(value: unknown): Buffer {
  return Buffer.from(JSON.stringify(value));
}
