import { setTimeout as sleep } from 'node:timers/promises';

const SETTLE_MS = 15_000;
const MIB = 1024 * 1024;
const COUNTS = ['sockets', 'timers', 'deadlines', 'inFlight'];
/** For each process. The heap gains compiler data and the latest rebalances; 8 MiB of read buffers are kept as spares. */
const GROWTH = { heap: 2 * MIB, buffers: 12 * MIB };

/**
 * Waits for the proxy to let go of what it held, and returns what is left. Counts are compared with `fresh`, from
 * before any traffic, and memory with `warm`, if there is one.
 */
export async function settle(proxy, { fresh, warm, processes }, checks) {
  const limits = [
    ...COUNTS.map((name) => [name, fresh[name]]),
    ...(warm ? Object.entries(GROWTH).map(([name, growth]) => [name, warm[name] + processes * growth]) : []),
  ];
  for (const end = Date.now() + SETTLE_MS; ; await sleep(200)) {
    const held = await proxy.measure();
    const excess = limits.filter(([name, limit]) => held[name] > limit);
    if (excess.length > 0 && Date.now() < end) continue;
    for (const [name, limit] of excess) checks.fail('baseline', `${name}: ${held[name]}, above ${limit}`);
    return held;
  }
}
