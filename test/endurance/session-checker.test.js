import { dirname } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, it } from 'vitest';
import { releasedCli } from '../support/release.js';
import { startProcess } from '../support/system.js';
import { describeWith } from '../support/tools.js';

const CHAOS = fileURLToPath(new URL('../../loadtest/chaos.js', import.meta.url));
const OPTIONS = { timeout: 400_000, skip: process.platform !== 'linux' };

async function check(...args) {
  const command = [CHAOS, '--only', 'sessions', '--parallel', '1', ...args];
  const run = startProcess(process.execPath, command, { stopSignal: 'SIGTERM' });
  return { code: await run.exited, stdout: run.stdout, stderr: run.stderr };
}

describeWith(['redis-server', 'dnsmasq'], 'the session checker', () => {
  it('finds nothing in a short run', OPTIONS, async () => {
    const { code, stdout, stderr } = await check('--seed', '1', '--seeds', '2');
    expect({ code, stderr }, stdout).toEqual({ code: 0, stderr: '' });
    expect(stdout).toMatch(/^ok +No session is lost.*\nok +None returns.*\nok +The moved-session counters/m);
  });

  it('finds the sessions that the first release loses', OPTIONS, async () => {
    const dist = dirname(await releasedCli('bef9a74'));
    const { code, stdout } = await check('--seed', '2', '--seeds', '1', '--dist', dist);
    expect(code).toBe(1);
    expect(stdout).toMatch(/^FAILED +No session is lost/m);
  });
});
