// A parser that loops cannot report it, so the cases run in a thread and this one watches.
import { Worker } from 'node:worker_threads';
import { cpuMs } from './growth.js';
import { Progress } from './progress.js';

/** Resolves to the `rows` of a clean run, or to the first `finding`. */
export async function supervise(plan, hangSeconds) {
  const progress = new Progress();
  const worker = new Worker(new URL('worker.js', import.meta.url), {
    workerData: { ...plan, shared: progress.shared },
  });
  const failure = (problem) => {
    const { index, number, input } = progress.current();
    return { finding: { target: plan.names[index], number, input, problem } };
  };
  const finished = new Promise((resolve, reject) => {
    worker.on('message', (rows) => resolve({ rows })).on('error', reject);
    worker.on('exit', () => reject(new Error('a case waits for something that never comes')));
  });
  let watch;
  const hung = new Promise((resolve) => {
    let [steps, since] = [0, 0];
    watch = setInterval(() => {
      if (progress.steps !== steps || steps === 0) [steps, since] = [progress.steps, cpuMs()];
      else if (cpuMs() - since > hangSeconds * 1000) resolve(failure(`no result in ${hangSeconds} s of CPU time`));
    }, 250);
  });
  try {
    return await Promise.race([hung, finished]);
  } catch (error) {
    if (progress.steps === 0) throw error;
    return failure(error.stack);
  } finally {
    clearInterval(watch);
    await worker.terminate();
  }
}
