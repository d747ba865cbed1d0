import { type Finding, formatPath, type Problem } from './errors.js';
import type { Config } from './schema.js';
import { WARNING_RULES, type Warn } from './warning-rules.js';
import { type Lines, lineOf } from './yaml.js';

/** Finds what is wrong only on this machine, such as a limit that it cannot serve. */
export type MachineWarnings = (config: Config) => readonly Problem[];

const MOST_KEPT = 50;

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
