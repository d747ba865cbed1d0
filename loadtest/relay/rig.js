import { execFileSync, spawn } from 'node:child_process';
import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { constants, tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { BENCH_TOOLS, findTool } from '../../scripts/tools.js';
import { allowedCores } from './proc.js';

const START_TIMEOUT = 30_000;
const OUTPUT_KEPT = 16_384;

// Left to their default, these would skip the exit handlers and leave servers running.
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) {
  process.on(signal, () => process.exit(128 + constants.signals[signal]));
}

function locate(program) {
  const path = program === 'node' ? process.execPath : findTool(program);
  if (!path) throw new Error(`${program} is missing (Debian: ${BENCH_TOOLS[program]})`);
  return path;
}

async function accepts(port) {
  const socket = connect(port, '127.0.0.1');
  const connected = await once(socket, 'connect').catch(() => false);
  socket.destroy();
  return Boolean(connected);
}

/** The files, ports and pinned processes of one workload. Nothing outlives `close`, or this process. */
export class Rig {
  #folder;
  #cores;
  #certificate;
  #files = 0;
  #ports = new Set();
  #running = new Set();

  constructor() {
    const cores = allowedCores();
    if (cores.length < 2) throw new Error('two cores are needed: one for the proxy, one for the origin and the load');
    this.#cores = { load: cores[0], proxy: cores.at(-1) };
    this.#folder = mkdtempSync(join(tmpdir(), 'ringway-bench-'));
    process.on('exit', this.close);
  }

  /** Writes a new file, and returns its path. */
  write(name, content) {
    const path = join(this.#folder, `${this.#files++}-${name}`);
    writeFileSync(path, content);
    return path;
  }

  /** A PEM file with a self-signed certificate and its key. */
  get certificate() {
    const flags =
      'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 1 -subj /CN=bench -keyout -'.split(' ');
    this.#certificate ??= this.write('bench.pem', execFileSync(locate('openssl'), flags, { stdio: 'pipe' }));
    return this.#certificate;
  }

  /** A free port below the ephemeral range, so that no outgoing connection can take it first. */
  async port() {
    for (let tries = 0; tries < 100; tries++) {
      const port = randomInt(30_000, 32_768);
      if (this.#ports.has(port)) continue;
      this.#ports.add(port);
      const server = createServer().listen(port, '127.0.0.1');
      if (!(await once(server, 'listening').catch(() => false))) continue;
      await once(server.close(), 'close');
      return port;
    }
    throw new Error('found no free port');
  }

  /** Starts a server on the "proxy" or "load" core. Waits for output that matches `ready`, or else for the port. */
  async serve(core, port, { command, ready }) {
    const run = this.#spawn(core, command);
    const deadline = Date.now() + START_TIMEOUT;
    while (!(ready ? ready.test(run.output) : await accepts(port))) {
      if (!this.#running.has(run) || Date.now() > deadline) {
        throw new Error(`${command.join(' ')} did not start\n${run.output}`);
      }
      await sleep(20);
    }
    return run.child.pid;
  }

  /** The latest output of a server. */
  outputOf(pid) {
    return [...this.#running].find(({ child }) => child.pid === pid).output;
  }

  /** Runs a program to its end, and returns its output. */
  async run(core, command, timeout) {
    const run = this.#spawn(core, command, { timeout, killSignal: 'SIGKILL' });
    const [code, signal] = await once(run.child, 'close');
    if (code !== 0) throw new Error(`${command[0]} ended with ${code ?? signal}\n${run.output}`);
    return run.output;
  }

  close = () => {
    process.off('exit', this.close);
    for (const { child } of this.#running) child.kill('SIGKILL');
    rmSync(this.#folder, { recursive: true, force: true });
  };

  #spawn(core, [program, ...args], options) {
    const pinned = ['-c', this.#cores[core], locate(program), ...args];
    const child = spawn(locate('taskset'), pinned, { cwd: this.#folder, ...options });
    const run = { child, output: '' };
    for (const stream of [child.stdout, child.stderr]) {
      stream.setEncoding('utf8').on('data', (text) => {
        run.output = (run.output + text).slice(-OUTPUT_KEPT);
      });
    }
    this.#running.add(run);
    child.on('close', () => this.#running.delete(run));
    return run;
  }
}
