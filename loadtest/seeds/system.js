// Addresses, processes and time, for the process that runs one seed.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, openSync, readFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';

/** A loopback address of this process's own, so that no other run can take the port of a server that is dead. */
export const HOST = `127.${64 + (process.pid >> 16)}.${(process.pid >> 8) & 255}.${process.pid & 255}`;

const PATIENCE_MS = 30_000;
const TICKS_PER_SECOND = 100;
const began = Date.now();
const running = new Set();
/** Below the ephemeral range. */
let lastPort = 31_000;

process.on('exit', () => {
  for (const child of running) child.kill('SIGKILL');
});

/** Milliseconds since the run began, by the clock that the instances' logs use. */
export const timeOf = (date) => new Date(date).getTime() - began;
export const now = () => Date.now() - began;

/** The same, in fractions that never run backwards, for telling which of two events came first. */
export const instant = () => performance.timeOrigin - began + performance.now();

/** Gives a function that runs what it is given one at a time, in order. */
export function turns() {
  let last = Promise.resolve();
  return (act) => (last = last.then(act));
}

export async function freePort() {
  for (;;) {
    const port = ++lastPort;
    const server = createServer().listen(port, HOST);
    try {
      await once(server, 'listening');
      await once(server.close(), 'close');
      return port;
    } catch (error) {
      if (error.code !== 'EADDRINUSE') throw error;
    }
  }
}

/** Waits for `test` to give something truthy. A rejection counts as not yet. Patience begins anew at `since()`. */
export async function until(what, test, pause = 50, since = () => 0) {
  let cause = '';
  for (const start = now(); now() < Math.max(start, since()) + PATIENCE_MS; await sleep(pause)) {
    try {
      const result = await test();
      if (result) return result;
    } catch (error) {
      cause = `: ${error.message}`;
    }
  }
  throw new Error(`gave up waiting for ${what}${cause}`);
}

/** Starts a program with its output in `logFile`. If it ends unasked, so does the run. */
export function startProgram(command, args, logFile) {
  const log = openSync(logFile, 'a');
  // Node 20 would parse the machine's authorities at each start.
  const env = { ...process.env, NODE_EXTRA_CA_CERTS: undefined };
  const child = spawn(command, args, { stdio: ['ignore', log, log], env });
  closeSync(log);
  running.add(child);
  child.on('exit', (code, signal) => {
    running.delete(child);
    if (child.asked) return;
    throw new Error(`${command} ended with ${code ?? signal}: ${readFileSync(logFile, 'utf8').slice(-600)}`);
  });
  return child;
}

export async function stopProgram(child, signal = 'SIGKILL') {
  if (!running.has(child)) return;
  child.asked = true;
  child.kill(signal);
  await once(child, 'exit');
}

export async function stopPrograms() {
  await Promise.all([...running].map((child) => stopProgram(child)));
}

/** Used by this process and by the children that have ended. */
export function cpuSeconds() {
  const fields = readFileSync('/proc/self/stat', 'latin1').split(') ')[1].split(' ');
  return fields.slice(11, 15).reduce((sum, ticks) => sum + Number(ticks), 0) / TICKS_PER_SECOND;
}
