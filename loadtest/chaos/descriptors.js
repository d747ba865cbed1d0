// The descriptor limits of running processes.
import { execFile } from 'node:child_process';
import { readFileSync, readlinkSync } from 'node:fs';
import { promisify } from 'node:util';

/** Gives each process the limit `limitOf(pid)`. Resolves with a function that puts the old ones back. */
export async function lowerLimits(pids, limitOf) {
  const old = pids.map((pid) => /^Max open files +(\S+)/m.exec(readFileSync(`/proc/${pid}/limits`, 'utf8'))[1]);
  const set = (pid, limit) => promisify(execFile)('prlimit', [`--pid=${pid}`, `--nofile=${limit}:`]);
  await Promise.all(pids.map((pid) => set(pid, limitOf(pid))));
  return () => Promise.all(pids.map((pid, at) => set(pid, old[at])));
}

/**
 * Node keeps /dev/null open, to have a descriptor with which to drop connections, and opens / in its place once it has.
 * All before it stay open too.
 */
export function starvingLimit(pid) {
  let spare = 3;
  while (!['/dev/null', '/'].includes(readlinkSync(`/proc/${pid}/fd/${spare}`))) spare++;
  return spare + 1;
}
