import { closeSync, existsSync, openSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { nextMessage, startChild } from './children.js';

const PROBE_MS = 20_000;
const POLL_MS = 100;

/** Starts the proxy in a child process, with its config file and its log in `folder`. */
export async function startProxyProcess(dist, folder, text) {
  const [configFile, logFile] = [`${folder}/ringway.yaml`, `${folder}/ringway.log`];
  writeFileSync(configFile, text);
  const stdout = openSync(logFile, 'a');
  const NODE_OPTIONS = `--expose-gc --import ${new URL('probe.js', import.meta.url)}`;
  const env = { ...process.env, NODE_OPTIONS, CHAOS_DIST: dist, CHAOS_FOLDER: folder };
  const child = startChild('proxy-process.js', [dist, configFile], { stdout, env });
  closeSync(stdout);
  const ask = (command) => {
    // A send to a process that has ended is reported by the wait for its answer.
    child.send(command, () => {});
    return nextMessage(child);
  };
  /** Replaces the file, or removes it if there is no text. */
  const write = (next) => {
    writeFileSync(`${configFile}.new`, next ?? '');
    renameSync(`${configFile}.new`, configFile);
    if (next === undefined) rmSync(configFile);
  };

  return {
    addresses: await nextMessage(child),
    logFile,
    write,
    reload(next) {
      write(next);
      return ask('reload');
    },
    status: () => ask('status'),
    /** Resolves with whether the status came to pass the test within `ms`. */
    async until(test, ms) {
      for (const end = Date.now() + ms; !test(await ask('status')); await sleep(POLL_MS)) {
        if (Date.now() > end) return false;
      }
      return true;
    },
    /** What the proxy and its workers hold between them. */
    async measure() {
      const { pids, inFlight } = await ask('status');
      const total = { inFlight };
      for (const held of await Promise.all(pids.map((pid) => probe(folder, pid)))) {
        for (const [name, amount] of Object.entries(held)) total[name] = (total[name] ?? 0) + amount;
      }
      return total;
    },
    close: () => ask('close'),
  };
}

async function probe(folder, pid) {
  const file = `${folder}/held-${pid}`;
  rmSync(file, { force: true });
  process.kill(pid, 'SIGUSR2');
  for (const end = Date.now() + PROBE_MS; !existsSync(file); await sleep(20)) {
    if (Date.now() > end) throw new Error(`process ${pid} of the proxy does not answer`);
  }
  return JSON.parse(readFileSync(file, 'utf8'));
}
