import { readFileSync } from 'node:fs';
import { each, request } from '../support/client.js';
import { configFor } from '../support/ringway.js';

export function withWorkers(upstreams, pool = {}, top = {}) {
  return configFor(upstreams, pool, { workers: 2, ...top });
}

/** Every worker that has started, oldest first. */
export function pidsOf(proxy) {
  return proxy.logs('worker started').map(({ pid }) => pid);
}

/** Each key's upstream, asked on a new connection. Workers take connections in turn. */
export function spreadOwners(port, list) {
  return each(
    list,
    async (key) => {
      const { status, headers } = await request(port, { key });
      return headers['x-upstream'] ?? status;
    },
    4,
  );
}

export function isRunning(pid) {
  try {
    process.kill(pid, 0);
    // In a container with no init process, nobody collects an orphan that has ended.
    return process.platform !== 'linux' || !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, 'utf8'));
  } catch {
    return false;
  }
}
