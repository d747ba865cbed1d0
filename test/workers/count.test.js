import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, it } from 'vitest';
import { usableCores, workerCount } from '../../src/workers/count.js';
import { tempFolder } from '../support/system.js';

const v2 = (max, group = '.') => ({ [`sys/fs/cgroup/${group}/cpu.max`]: `${max} 100000\n` });
const v1 = (quota, group = '.') => ({
  [`sys/fs/cgroup/cpu/${group}/cpu.cfs_quota_us`]: `${quota}\n`,
  [`sys/fs/cgroup/cpu/${group}/cpu.cfs_period_us`]: '100000\n',
});
const within = (lines) => ({ 'proc/self/cgroup': `${lines}\n` });

it.each([
  ['no cgroups', {}, 8],
  ['v2 with no limit', v2('max'), 8],
  ['v2 with 2.5 cores', v2(250_000), 3],
  ['v2 with a tenth of a core', v2(10_000), 1],
  ['v2 with more than the machine has', v2(6_400_000), 8],
  ['v2 with a limit on a parent', { ...within('0::/pod/app'), ...v2(200_000, 'pod'), ...v2('max', 'pod/app') }, 2],
  ['v1 with no limit', v1(-1), 8],
  ['v1 mounted at its own group', { ...within('3:cpu,cpuacct:/docker/abc'), ...v1(400_000) }, 4],
  ['v1 in a nested group', { ...within('4:cpuset:/b\n3:cpu,cpuacct:/a'), ...v1(300_000, 'a'), ...v1(100_000, 'b') }, 3],
  ['a file that makes no sense', v2('nonsense'), 8],
])('counts the usable of 8 cores under %s', (_name, files, expected) => {
  const root = tempFolder();
  for (const [path, text] of Object.entries(files)) {
    mkdirSync(dirname(join(root, path)), { recursive: true });
    writeFileSync(join(root, path), text);
  }
  expect(usableCores(root, 8)).toBe(expected);
});

it('runs a worker on each usable core for auto', () => {
  expect([workerCount('auto'), workerCount(5)]).toEqual([usableCores(), 5]);
});
