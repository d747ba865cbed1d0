import { setImmediate } from 'node:timers/promises';
import type { Steps } from './steps.js';

const SLICE_MS = 3;

/** Runs long work without holding up the relay: the event loop gets a turn every few milliseconds. */
export async function inSlices<T>(steps: Steps<T>): Promise<T> {
  let until = performance.now() + SLICE_MS;
  for (;;) {
    const step = steps.next();
    if (step.done) return step.value;
    if (performance.now() < until) continue;
    await setImmediate();
    until = performance.now() + SLICE_MS;
  }
}
