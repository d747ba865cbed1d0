import cluster from 'node:cluster';
import { availableParallelism } from 'node:os';
import { cgroupFolders, readKernelFile } from '../resources/kernel-files.js';

export function workerCount(setting: number | 'auto'): number {
  const count = setting === 'auto' ? usableCores() : setting;
  if (count > 1 && !cluster.isPrimary)
    throw new Error('workers: this process is itself a cluster worker; set workers to 1');
  return count;
}

/** How many cores this process may keep busy: those it can run on, or its container's CPU limit if that is less. */
export function usableCores(root = '/', cores = availableParallelism()): number {
  let limit = cores;
  for (const { version, folder } of cgroupFolders('cpu', root)) {
    const texts =
      version === 2
        ? readKernelFile(folder, 'cpu.max').split(' ')
        : ['quota', 'period'].map((name) => readKernelFile(folder, `cpu.cfs_${name}_us`));
    const [quota, period] = texts.map(Number);
    if (quota > 0 && period > 0) limit = Math.min(limit, Math.ceil(quota / period));
  }
  return limit;
}
