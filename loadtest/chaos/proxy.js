import { closeSync, existsSync, openSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { nextMessage, startChild } from './children.js';

const PROBE_MS = 20_000;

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

  return {
    address: await nextMessage(child),
    logFile,
    /** Replaces the file, or removes it if there is no text, and reloads. */
    reload(next) {
      writeFileSync(`${configFile}.new`, next ?? '');
      renameSync(`${configFile}.new`, configFile);
      if (next === undefined) rmSync(configFile);
      return ask('reload');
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
