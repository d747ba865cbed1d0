import { fork } from 'node:child_process';
import { fileURLToPath } from 'node:url';

const ANSWER_MS = 30_000;
const running = new Set();

// A frozen child would not notice that its parent has gone.
process.on('exit', () => {
  for (const child of running) child.kill('SIGKILL');
});

/** Runs a file of this folder. */
export function startChild(file, args, { stdout = 'ignore', env } = {}) {
  const stdio = ['ignore', stdout, 'inherit', 'ipc'];
  const child = fork(fileURLToPath(new URL(file, import.meta.url)), args, { stdio, env, execArgv: [] });
  running.add(child);
  child.on('exit', () => running.delete(child));
  return child;
}

export function nextMessage(child) {
  return new Promise((resolve, reject) => {
    const settle = (how, value) => {
      clearTimeout(timer);
      child.off('message', onMessage).off('exit', onExit);
      how(value);
    };
    const fail = (what) => settle(reject, new Error(`${child.spawnargs[1]} ${what}`));
    const onMessage = (message) => settle(resolve, message);
    const onExit = () => fail(`ended with ${child.signalCode ?? `exit code ${child.exitCode}`}`);
    const timer = setTimeout(fail, ANSWER_MS, 'does not answer');
    if (running.has(child)) child.on('message', onMessage).on('exit', onExit);
    else onExit();
  });
}

export async function killChild(child) {
  if (!running.has(child)) return;
  child.kill('SIGKILL');
  await new Promise((resolve) => child.on('exit', resolve));
}

export async function killChildren() {
  await Promise.all([...running].map(killChild));
}
