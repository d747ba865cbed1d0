import cluster from 'node:cluster';
import { readFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { dirname, join } from 'node:path';

export function workerCount(setting: number | 'auto'): number {
  const count = setting === 'auto' ? usableCores() : setting;
  if (count > 1 && !cluster.isPrimary)
    throw new Error('workers: this process is itself a cluster worker; set workers to 1');
  return count;
}

/** How many cores this process may keep busy: those it can run on, or its container's CPU limit if that is less. */
export function usableCores(root = '/', cores = availableParallelism()): number {
  const read = (...path: string[]): string => {
    try {
      return readFileSync(join(root, ...path), 'utf8');
    } catch {
      return '';
    }
  };
  let limit = cores;
  // A limit may be set on the process's own cgroup or on any above it, under version 2 or version 1.
  for (const [, controllers, own] of `0::/\n1:cpu:/\n${read('proc/self/cgroup')}`.matchAll(/^\d+:([^:]*):(\/.*)$/gm)) {
    if (controllers !== '' && !controllers.split(',').includes('cpu')) continue;
    for (let group = own, top = false; !top; top = group === '/', group = dirname(group)) {
      const v1 = ['quota', 'period'].map((name) => read('sys/fs/cgroup/cpu', group, `cpu.cfs_${name}_us`));
      const [quota, period] = (controllers === '' ? read('sys/fs/cgroup', group, 'cpu.max').split(' ') : v1).map(
        Number,
      );
      if (quota > 0 && period > 0) limit = Math.min(limit, Math.ceil(quota / period));
    }
  }
  return limit;
}
