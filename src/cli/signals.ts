import type { RunningProxy } from '../start.js';
import { capYoungGeneration } from '../util/heap.js';

/** Runs a proxy until SIGTERM or SIGINT, and reloads it on SIGHUP. A second signal to stop cuts the wait short. */
export async function runUntilSignal(start: () => Promise<Pick<RunningProxy, 'reload' | 'close'>>): Promise<void> {
  capYoungGeneration();
  let running = false;
  const stopped = new Promise<void>((resolve) => {
    const onStop = (): void => {
      if (!running) process.exit(1);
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
}
