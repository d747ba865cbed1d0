// A real cap on memory: a cgroup below this process's own, which lasts as long as the test.
import { accessSync, constants, existsSync, mkdtempSync, readFileSync, rmdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { until } from './system.js';

function findParent() {
  try {
    const own = readFileSync('/proc/self/cgroup', 'utf8');
    const [v1, v2] = [/^\d+:memory:(.*)$/m, /^0::(.*)$/m].map((pattern) => pattern.exec(own)?.[1]);
    const folder = v1 ? join('/sys/fs/cgroup/memory', v1) : join('/sys/fs/cgroup', v2);
    accessSync(folder, constants.W_OK);
    return v1 || readFileSync(join(folder, 'cgroup.subtree_control'), 'utf8').includes('memory') ? folder : undefined;
  } catch {
    return undefined;
  }
}

const parent = findParent();

/** For `describeWith`. */
export const MEMORY_CGROUP = parent ?? 'a memory cgroup that it may add to';

/** Returns a launcher for `serve`. */
export function capMemory(bytes) {
  const folder = mkdtempSync(join(parent, 'ringway-'));
  const procs = join(folder, 'cgroup.procs');
  onTestFinished(async () => {
    await until(() => readFileSync(procs, 'utf8') === '');
    rmdirSync(folder);
  });
  const limits = { 'memory.limit_in_bytes': bytes, 'memory.swappiness': 0, 'memory.max': bytes, 'memory.swap.max': 0 };
  for (const [name, value] of Object.entries(limits)) {
    if (existsSync(join(folder, name))) writeFileSync(join(folder, name), String(value));
  }
  return ['/bin/sh', '-c', 'echo $$ > "$0" && exec "$@"', procs];
}
