import cluster, { type Worker } from 'node:cluster';
import { fileURLToPath } from 'node:url';
import type { Controller } from '../control/controller.js';
import type { PinRequest } from '../store/cached-pins.js';
import type { Tally } from '../telemetry/tally.js';
import { Channel } from './channel.js';
import { Contribution } from './counts.js';
import { replay } from './key-batch.js';
import type { PrimaryCalls, WorkerCalls } from './protocol.js';

/** The primary's end of one worker. */
export class WorkerProcess {
  readonly channel: Channel<WorkerCalls, PrimaryCalls>;
  /** Resolves when it can take calls, and rejects if it ends first. */
  readonly greeted: Promise<void>;
  /** Resolves with how it ended. */
  readonly ended: Promise<string>;
  readonly startedAt = performance.now();
  /** Whether it is sent views, and whether it also has its listeners. */
  following = false;
  serving = false;
  readonly #worker: Worker;

  constructor(controller: Controller, listeners: Tally) {
    const { settings } = cluster;
    // The flags that give Node a program to run belong to the primary alone.
    const execArgv = process.execArgv.filter((flag) =>
      /^--(max-|min-|stack-|cpu-prof|heap-prof|expose-gc|enable-source)/.test(flag),
    );
    cluster.setupPrimary({
      exec: fileURLToPath(new URL('worker.js', import.meta.url)),
      args: [],
      execArgv,
      serialization: 'advanced',
    });
    const worker = cluster.fork();
    (cluster as { settings: object }).settings = settings;
    this.#worker = worker;

    const contribution = new Contribution();
    let greet = (): void => {};
    this.channel = new Channel<WorkerCalls, PrimaryCalls>(worker, {
      hello: () => greet(),
      counts: (counts) => contribution.add(counts, controller.router.snapshot, listeners),
      keys(pool, triples) {
        const ledger = controller.pools.get(pool)?.ledger;
        if (ledger) replay(triples, ledger);
      },
      unreachable: (pool, id, cause) => controller.unreachable(pool, id, cause),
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
      contribution.withdraw();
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

  /** Lets it write out its log and exit. */
  dismiss(): void {
    if (this.#worker.isConnected()) this.#worker.process.disconnect();
  }

  kill(): void {
    this.#worker.process.kill('SIGKILL');
  }
}

async function pin(controller: Controller, pool: string, [digest, id, over]: PinRequest): Promise<string> {
  const pins = controller.pools.get(pool)?.pins;
  if (over !== true) return pins?.claim(digest, id, over) ?? id;
  await pins?.put(digest, id);
  return id;
}
