import { connectionsServedBy, descriptorLimit, descriptorsFor } from '../resources/descriptors.js';
import { REFUSE } from '../resources/memory-guard.js';
import { type Finding, formatPath, type Problem } from './errors.js';
import type { Config } from './schema.js';
import { WARNING_RULES, type Warn } from './warning-rules.js';
import { type Lines, lineOf } from './yaml.js';

/** Finds what is wrong only on this machine, such as a limit that it cannot serve. */
export type MachineWarnings = (config: Config) => readonly Problem[];

const MOST_KEPT = 50;

export function descriptorWarnings({ limits: { connections } }: Config): Problem[] {
  const limit = descriptorLimit();
  const served = connectionsServedBy(limit);
  if (served >= connections) return [];
  const message =
    `the descriptor limit of ${limit} serves only ${served} busy connections, not ${connections}; ` +
    `raise it to ${descriptorsFor(connections)} (ulimit -n), or lower this`;
  return [{ path: ['limits', 'connections'], message }];
}

/** In the order of their lines. One more counts those that were not kept. */
export function findWarnings(
  config: Config,
  machineWarnings?: MachineWarnings,
  origin?: { file: string; lines: Lines },
): Finding[] {
  const kept: Finding[] = [];
  let found = 0;
  const warn: Warn = (path, cause) => {
    if (++found > MOST_KEPT) return;
    kept.push({ file: origin?.file, line: origin && lineOf(origin.lines, path), field: formatPath(path), cause });
  };
  for (const { path, message } of machineWarnings?.(config) ?? []) warn(path, message);
  for (const rule of WARNING_RULES) rule(config, warn);
  kept.sort((a, b) => (a.line ?? 0) - (b.line ?? 0));
  if (found > MOST_KEPT) kept.push({ file: origin?.file, cause: `and ${found - MOST_KEPT} more` });
  return kept;
}

/** About what a process takes before any traffic. */
const IDLE_BYTES = 80e6;

export function memoryWarnings(limit: number | false | undefined, workers: number): Problem[] {
  const idle = IDLE_BYTES * (workers > 1 ? workers + 1 : 1);
  if (!limit || idle <= REFUSE * limit) return [];
  const enough = Math.ceil((2 * idle) / 2 ** 20);
  const message = `the proxy takes about ${idle / 1e6} MB before any traffic, so it will refuse most clients; give it ${enough}MiB or more`;
  return [{ path: ['limits', 'memory'], message }];
}
