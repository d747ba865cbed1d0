import { dirname } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, it } from 'vitest';
import { releasedCli } from '../support/release.js';
import { startProcess } from '../support/system.js';
import { describeWith } from '../support/tools.js';

const CHAOS = fileURLToPath(new URL('../../loadtest/chaos.js', import.meta.url));
const OPTIONS = { timeout: 200_000, skip: process.platform !== 'linux' };

async function check(...args) {
  const run = startProcess(process.execPath, [CHAOS, '--only', 'objects', ...args], { stopSignal: 'SIGTERM' });
  return { code: await run.exited, stdout: run.stdout, stderr: run.stderr };
}

describeWith(['redis-server', 'nginx'], 'the object checker', () => {
  it('finds nothing in a short run', OPTIONS, async () => {
    const { code, stdout, stderr } = await check('--seed', '5', '--seeds', '2');
    expect({ code, stderr }, stdout).toEqual({ code: 0, stderr: '' });
    expect(stdout).toMatch(/^Events: .*switchOff/m);
  });

  it('finds the lost writes, old values and deleted objects that the first release serves', OPTIONS, async () => {
    const dist = dirname(await releasedCli('bef9a74'));
    const { code, stdout, stderr } = await check('--seed', '381', '--seeds', '1', '--dist', dist);
    expect({ code, stderr }, stdout).toEqual({ code: 1, stderr: '' });
    expect(stdout).toMatch(
      /^FAILED +No acknowledged write.*\nFAILED +No read gives.*\nFAILED +No deleted.*\nok +Every body/m,
    );
  });
});
