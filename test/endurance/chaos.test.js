import { fileURLToPath } from 'node:url';
import { expect, it } from 'vitest';
import { CLAIMS } from '../../loadtest/chaos/checks.js';
import { startProcess } from '../support/system.js';
import { describeWith } from '../support/tools.js';

const CHAOS = fileURLToPath(new URL('../../loadtest/chaos.js', import.meta.url));
/** A busy machine makes the run longer, not thinner. */
const MOST_MS = 360_000;

describeWith(['openssl', 'prlimit'], 'a short chaos run', () => {
  it.runIf(process.platform === 'linux')('keeps every claim', { timeout: MOST_MS }, async () => {
    const run = startProcess(process.execPath, [CHAOS, '--only', 'traffic', '--seconds', '12', '--json'], {
      stopSignal: 'SIGTERM',
    });
    const code = await run.exited;
    expect(run.stderr).toBe('');
    const unbroken = Object.fromEntries(Object.keys(CLAIMS).map((name) => [name, { count: 0, examples: [] }]));
    expect(JSON.parse(run.stdout).checks).toEqual(unbroken);
    expect(code).toBe(0);
  });
});
