// Runs and judges one seed, and sends the result to the parent.
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { cpuSeconds, now, stopPrograms } from './system.js';

const MOST_MS = 180_000;

const { checker, seed, dist, logs } = JSON.parse(process.argv[2]);
const { runSeed } = await import(`../${checker}/run.js`);
if (logs) mkdirSync(logs, { recursive: true });
const folder = mkdtempSync(join(logs ?? tmpdir(), `ringway-${checker}-${seed.replace(/[^\w-]/g, '_')}-`));

// Exiting runs the handler that ends the child processes.
for (const event of ['SIGINT', 'SIGTERM', 'disconnect']) process.on(event, () => process.exit(1));
if (!logs) process.on('exit', () => rmSync(folder, { recursive: true, force: true, maxRetries: 3 }));

const record = {};
const outcome = await new Promise((resolve, reject) => {
  process.on('uncaughtException', reject);
  setTimeout(reject, MOST_MS, new Error(`it took more than ${MOST_MS / 1000} s`));
  runSeed({ seed, dist, folder }, record).then(resolve, reject);
}).catch((error) => ({ error: error.message }));
await stopPrograms();

const { history, ...rest } = record;
if (logs) {
  const plain = (_, value) => (value instanceof Set ? [...value] : Math.abs(value) === Infinity ? `${value}` : value);
  writeFileSync(join(folder, 'history.json'), JSON.stringify(record, plain));
}
const cost = { seconds: now() / 1000, cpuSeconds: cpuSeconds() };
process.send({ seed, ...rest, ...outcome, ...cost, logs: logs && folder }, () => process.exit(0));
