import { openSync, readFileSync, readSync } from 'node:fs';
import { dirname, join } from 'node:path';

const buffer = Buffer.allocUnsafeSlow(8192);

/** The text of a file of /proc or /sys, or nothing where there is none. */
export function readKernelFile(...path: string[]): string {
  try {
    return readFileSync(join(...path), 'latin1');
  } catch {
    return '';
  }
}

/** The same for a file that is read often. It stays open, so that it can be read when no descriptor is left. */
export function keepKernelFile(...path: string[]): () => string {
  try {
    const descriptor = openSync(join(...path), 'r');
    return () => {
      try {
        return buffer.toString('latin1', 0, readSync(descriptor, buffer, 0, buffer.length, 0));
      } catch {
        return '';
      }
    };
  } catch {
    return () => '';
  }
}

/** The folders of this process's cgroup and of all above it, any of which may hold a limit. */
export function cgroupFolders(controller: string, root: string): { version: 1 | 2; folder: string }[] {
  const found = new Map<string, 1 | 2>();
  // In a container the process's own group is often mounted as the top one, whatever its name.
  const lines = `0::/\n1:${controller}:/\n${readKernelFile(root, 'proc/self/cgroup')}`;
  for (const [, controllers, own] of lines.matchAll(/^\d+:([^:]*):(\/.*)$/gm)) {
    if (controllers !== '' && !controllers.split(',').includes(controller)) continue;
    for (let group = own, top = false; !top; top = group === '/', group = dirname(group)) {
      found.set(join(root, 'sys/fs/cgroup', controllers && controller, group), controllers ? 1 : 2);
    }
  }
  return [...found].map(([folder, version]) => ({ version, folder }));
}
