import { fork } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { findTool } from '../../scripts/tools.js';

const SEED_PROCESS = fileURLToPath(new URL('seed-process.js', import.meta.url));
const TOOLS = { sessions: ['redis-server', 'dnsmasq'], objects: ['redis-server', 'nginx'] };

/** `count` seeds from `first` on: 7, 8, 9, or x, x-1, x-2. */
export function seedsFrom(first, count) {
  const next = (at) => (/^\d{1,15}$/.test(first) ? `${Number(first) + at}` : `${first}-${at}`);
  return Array.from({ length: count }, (_, at) => (at === 0 ? first : next(at)));
}

/** Runs each seed in a process of its own, and gives the results in order. `checker` names a folder beside this one. */
export async function runSeeds(checker, { seed, seeds, parallel, dist, logs }, onResult) {
  const missing = TOOLS[checker].filter((name) => !findTool(name));
  if (missing.length > 0) throw new Error(`checking ${checker} needs ${missing.join(' and ')}`);
  const queue = seedsFrom(seed, seeds).entries();
  const results = [];
  const work = async () => {
    for (const [at, one] of queue) {
      results[at] = await runInChild({ checker, seed: one, dist, logs });
      onResult?.(results[at]);
    }
  };
  await Promise.all(Array.from({ length: parallel }, work));
  return results;
}

/** The child ends, and ends its own children, when this process does. */
function runInChild(options) {
  const env = { ...process.env, NODE_EXTRA_CA_CERTS: undefined };
  const stdio = ['ignore', 'ignore', 'inherit', 'ipc'];
  const child = fork(SEED_PROCESS, [JSON.stringify(options)], { stdio, env, execArgv: [] });
  return new Promise((resolve) => {
    let result;
    child.on('message', (message) => (result = message));
    child.on('close', (code, signal) =>
      resolve(result ?? { seed: options.seed, error: `its process ended with ${code ?? signal}` }),
    );
  });
}
