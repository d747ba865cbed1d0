import { setTimeout as sleep } from 'node:timers/promises';
import type { RunningProxy } from '../start.js';
import { openStreams } from '../telemetry/log.js';
import { capYoungGeneration } from '../util/heap.js';

/** Runs a proxy until SIGTERM or SIGINT, and reloads it on SIGHUP. A second signal to stop cuts the wait short. */
export async function runUntilSignal(start: () => Promise<Pick<RunningProxy, 'reload' | 'close'>>): Promise<void> {
  capYoungGeneration();
  let running = false;
  const stopped = new Promise<void>((resolve) => {
    const onStop = (): void => {
      if (!running) void leaveLog().then(() => process.exit(1));
      running = false;
      resolve();
    };
    process.on('SIGTERM', onStop).on('SIGINT', onStop);
  });
  const starting = start();
  // A failed reload has been logged and counted already.
  process.on('SIGHUP', () => starting.then((proxy) => proxy.reload()).catch(() => {}));
  const proxy = await starting;
  running = true;
  await stopped;
  await proxy.close();
  await leaveLog();
}

/** Node's exit waits for its threads. One that is blocked in a write leaves a kill as the only way out. */
async function leaveLog(): Promise<void> {
  await Promise.all(openStreams().map((stream) => stream.flush(100)));
  const stuck = (): boolean => openStreams().some((stream) => stream.stuck);
  if (stuck()) await sleep(100);
  if (stuck()) process.kill(process.pid, 'SIGKILL');
}
