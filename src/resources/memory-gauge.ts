import { totalmem } from 'node:os';
import { getHeapStatistics } from 'node:v8';
import { cgroupFolders, keepKernelFile, readKernelFile } from './kernel-files.js';

/** In bytes. */
export interface Usage {
  readonly used: number;
  readonly limit: number;
}

const FILES = {
  1: { limit: 'memory.limit_in_bytes', used: 'memory.usage_in_bytes', cache: /^total_(?:in)?active_file (\d+)/gm },
  2: { limit: 'memory.max', used: 'memory.current', cache: /^(?:(?:in)?active_file|slab_reclaimable) (\d+)/gm },
};

/**
 * A reader for each cgroup that limits this process. The kernel's own count is what decides a kill, and under version 2
 * it includes socket buffers. What the kernel can take back, such as the cached pages of a log file, is left out.
 */
export function containerGauges(root = '/'): (() => Usage)[] {
  return cgroupFolders('memory', root).flatMap(({ version, folder }) => {
    const files = FILES[version];
    const limit = Number(readKernelFile(folder, files.limit));
    if (!(limit > 0 && limit < totalmem())) return [];
    const [readLimit, readUsed, readStat] = [files.limit, files.used, 'memory.stat'].map((name) =>
      keepKernelFile(folder, name),
    );
    return () => {
      const cached = [...readStat().matchAll(files.cache)].reduce((sum, [, bytes]) => sum + Number(bytes), 0);
      return { used: Number(readUsed()) - cached, limit: Number(readLimit()) || totalmem() };
    };
  });
}

let container: (() => Usage)[] | undefined;

/**
 * Of the limits that hold, the one that is nearest, or undefined if none is set. `elsewhere` is the resident size of the
 * proxy's other processes.
 */
export function memoryUsage(setting: number | false | undefined, elsewhere = 0): Usage | undefined {
  if (setting === false) return undefined;
  container ??= containerGauges();
  const all = container.map((read) => read());
  if (setting !== undefined) all.push({ used: process.memoryUsage.rss() + elsewhere, limit: setting });
  if (all.length === 0) return undefined;
  // In a container V8 gives itself a part of the limit, and ends the process there.
  const heap = getHeapStatistics();
  const { used, limit } = all.reduce((a, b) => (b.used / b.limit > a.used / a.limit ? b : a));
  return { used: Math.max(used, Math.round((limit * heap.used_heap_size) / heap.heap_size_limit)), limit };
}
