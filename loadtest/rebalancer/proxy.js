// The built command, with one pool of stores.
import { execFileSync } from 'node:child_process';
import { existsSync, writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { allowedCores } from '../relay/proc.js';

const CLI = fileURLToPath(new URL('../../dist/cli.js', import.meta.url));
const PATIENCE_MS = 300_000;
/** A scrape costs the proxy some CPU, so it is asked seldom until the end is near. */
const POLL_MS = { far: 400, near: 50 };
const NEAR = 2000;

export async function startProxy(rig, stores, pool, top = {}) {
  const [port, admin, file] = [await rig.port(), await rig.port(), rig.write('ringway.json', '')];
  const write = (members, settings) => {
    const objects = { key: 'normalPath', health: false, upstreams: members.map((one) => one.upstream), ...settings };
    const addresses = { listen: `127.0.0.1:${port}`, admin: { listen: `127.0.0.1:${admin}` } };
    writeFileSync(file, JSON.stringify({ ...addresses, ...top, pools: { objects } }));
  };
  write(stores, pool);
  const pid = await rig.serve('proxy', port, { command: ['node', CLI, 'serve', '-c', file], ready: /"msg":"ready"/ });

  async function progress() {
    const text = await (await fetch(`http://127.0.0.1:${admin}/metrics`)).text();
    const read = (series) => Number(new RegExp(`^ringway_rebalancer_${series}.* (\\S+)$`, 'm').exec(text)?.[1]);
    const objects = (action) => read(`objects_total.*"${action}"`);
    return { pending: read('pending'), bytes: read('bytes_total'), removed: objects('removed') };
  }

  async function until(what, reached, pause) {
    for (const deadline = Date.now() + PATIENCE_MS; Date.now() < deadline; ) {
      const now = await progress();
      if (reached(now)) return now;
      await sleep(pause ?? (now.pending > NEAR ? POLL_MS.far : POLL_MS.near));
    }
    throw new Error(`timed out waiting for ${what}\n${rig.outputOf(pid)}`);
  }

  /** Waits until nothing is pending, and this many copies have been removed since the start. */
  const settled = (count) => until('the rebalancer', ({ pending, removed }) => pending === 0 && removed >= count);
  if (pool.rebalancer) await settled(0);
  return {
    pid,
    url: `http://127.0.0.1:${port}`,
    progress,
    until,
    settled,
    unpin: () => execFileSync('taskset', ['-a', '-c', '-p', allowedCores().join(), pid]),
    reload(members, settings = pool) {
      write(members, settings);
      process.kill(pid, 'SIGHUP');
    },
    async stop() {
      process.kill(pid, 'SIGKILL');
      while (existsSync(`/proc/${pid}`)) await sleep(5);
    },
  };
}
