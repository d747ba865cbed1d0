import cluster, { type Worker } from 'node:cluster';
import type { Socket } from 'node:net';
import type { Readable } from 'node:stream';
import { fileURLToPath } from 'node:url';
import type { Controller } from '../control/controller.js';
import type { PinAnswer, PinRequest } from '../state/cached-pins.js';
import type { ListenerCounters } from '../telemetry/counters.js';
import { standardStream } from '../telemetry/log.js';
import { Channel } from './channel.js';
import { Contribution } from './counts.js';
import { WorkerTickets } from './keepers.js';
import { replay } from './key-batch.js';
import type { PrimaryCalls, WorkerCalls } from './protocol.js';

/** A worker that takes longer than this to answer is hung, and is replaced. */
export const ANSWER_MS = 15_000;
/** After this long without a word on a connection, the worker is asked whether it came. */
const DOUBT_MS = 50;
const LONGEST_LINE = 1024 * 1024;

/** `dropped`: the worker had no descriptor for it. */
type Handed = 'taken' | 'dropped' | 'failed';

/** The primary's end of one worker. */
export class WorkerProcess {
  readonly channel: Channel<WorkerCalls, PrimaryCalls>;
  /** Resolves when it can take calls, and rejects if it ends first. */
  readonly greeted: Promise<void>;
  /** Resolves with how it ended. */
  readonly ended: Promise<string>;
  readonly startedAt = performance.now();
  /** Whether it is sent views, and whether it is also given connections. */
  following = false;
  serving = false;
  /** Whether it would turn a connection away, as last reported. */
  full = false;
  /** Its resident size, as last reported. */
  resident = 0;
  readonly #worker: Worker;
  #onHanded: ((outcome: Handed) => void) | undefined;
  #short = false;

  constructor(controller: Controller, listeners: ListenerCounters, count: number, onResident: () => void) {
    const { settings } = cluster;
    // The flags that give Node a program to run belong to the primary alone.
    const execArgv = process.execArgv.filter((flag) =>
      /^--(max-|min-|stack-|cpu-prof|heap-prof|expose-gc|enable-source)/.test(flag),
    );
    cluster.setupPrimary({
      exec: fileURLToPath(new URL('worker.js', import.meta.url)),
      args: [String(count)],
      execArgv,
      serialization: 'advanced',
      // A process that shared our output would make it blocking as it starts and as it ends.
      stdio: ['ignore', 'pipe', 'pipe', 'ipc'],
    });
    const worker = cluster.fork();
    (cluster as { settings: object }).settings = settings;
    this.#worker = worker;
    for (const name of ['stdout', 'stderr'] as const) forwardLines(worker.process[name], name);

    const contribution = new Contribution();
    const tickets = new WorkerTickets(controller);
    let greet = (): void => {};
    this.channel = new Channel<WorkerCalls, PrimaryCalls>(worker, {
      ...tickets.calls,
      hello: () => greet(),
      accepted: (full) => {
        this.full = full;
        this.#onHanded?.('taken');
      },
      resident: (bytes) => {
        this.resident = bytes;
        onResident();
      },
      counts: (counts, full) => {
        this.full = full;
        contribution.add(counts, controller.router.snapshot, listeners);
      },
      keys(pool, triples) {
        const tracker = controller.pools.get(pool)?.tracker;
        if (tracker) replay(triples, tracker);
      },
      failedAttempt: (pool, id, attempt) => controller.onFailedAttempt(pool, id, attempt),
      visit: (pool, visitor, offered, spread) =>
        controller.pools.get(pool)?.visits.claim(visitor, offered, spread) ?? offered,
      visited: (pool, visitor) => controller.pools.get(pool)?.visits.answered(visitor),
      catchUp: () => controller.catchUp(),
      pin: (pool, requests) => Promise.all(requests.map((request) => pin(controller, pool, request))),
    });
    this.ended = new Promise<string>((resolve) => {
      worker.process.on('close', (code, signal) => resolve(signal ?? `exit code ${code}`));
      worker.on('exit', (code, signal) => resolve(signal ?? `exit code ${code}`));
      // A failed send is followed by the exit. A failed spawn has no process to exit.
      worker.on('error', (error) => worker.process.pid === undefined && resolve(error.message));
    }).then((cause) => {
      this.following = this.serving = false;
      this.channel.close(`the worker ended with ${cause}`);
      this.#onHanded?.('failed');
      contribution.withdraw();
      tickets.close();
      return cause;
    });
    this.greeted = new Promise((resolve, reject) => {
      greet = resolve;
      this.ended.then((cause) => reject(new Error(`a worker ended with ${cause}`)));
    });
  }

  get pid(): number | undefined {
    return this.#worker.process.pid;
  }

  /** Gives it a copy of a client's socket. Calls must not overlap. */
  hand(index: number, socket: Socket): Promise<Handed> {
    return new Promise((resolve) => {
      const settle = (outcome: Handed): void => {
        if (this.#onHanded !== settle) return;
        clearTimeout(timer);
        this.#onHanded = undefined;
        this.#short = outcome === 'dropped';
        resolve(outcome);
      };
      const ask = (): unknown =>
        this.channel.ask(ANSWER_MS, 'ping').then(
          () => settle('dropped'),
          () => this.kill(),
        );
      const timer = setTimeout(ask, this.#short ? 0 : DOUBT_MS);
      this.#onHanded = settle;
      this.channel.pass('accept', index, socket);
    });
  }

  /** Lets it write out its log and exit. */
  dismiss(): void {
    if (this.#worker.isConnected()) this.#worker.process.disconnect();
  }

  kill(): void {
    this.#worker.process.kill('SIGKILL');
  }
}

function forwardLines(source: Readable | null | undefined, name: 'stdout' | 'stderr'): void {
  let rest = '';
  source?.setEncoding('utf8').on('error', () => {});
  source?.on('data', (text: string) => {
    const all = rest + text;
    const end = all.length > LONGEST_LINE ? all.length : all.lastIndexOf('\n') + 1;
    rest = all.slice(end);
    if (end > 0) standardStream(name).write(all.slice(0, end));
  });
}

async function pin(controller: Controller, pool: string, [digest, id, over]: PinRequest): Promise<PinAnswer> {
  const pins = controller.pools.get(pool)?.pins;
  if (id === '') return ['found', (await (over ? pins?.confirm(digest) : pins?.find(digest))) ?? '', 0];
  const holder = await (over === true ? pins?.put(digest, id) : pins?.offer(digest, id, over));
  return typeof holder === 'string' ? ['found', holder, 0] : ['stored', id, 0];
}
