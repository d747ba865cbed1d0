import type { PinConfig } from '../config/affinity-schema.js';
import type { Controller, Followers } from '../control/controller.js';
import type { DataPlane } from '../relay/relay.js';
import { RETRY_MS } from '../resources/shortage.js';
import type { View } from '../routing/view.js';
import { backendTtl } from '../state/cached-pins.js';
import type { Pins } from '../state/state.js';
import { ListenerCounters } from '../telemetry/counters.js';
import type { Logger } from '../telemetry/log.js';
import { RequestLog } from '../telemetry/request-log.js';
import { within } from '../util/async.js';
import { messageOf } from '../util/errors.js';
import { Dispatcher } from './dispatcher.js';
import { ANSWER_MS, WorkerProcess } from './worker-process.js';

const COLLECT_MS = 1000;
const PING_MS = 1000;
const FIRST_BACKOFF_MS = 100;
const LONGEST_BACKOFF_MS = 10_000;
/** A worker that lasted this long was not part of a crash loop. */
const STEADY_MS = 30_000;

/** The data plane as several processes. It keeps their number up, and their views and counts in step. */
export class Workers implements DataPlane, Followers {
  readonly counters = new ListenerCounters();
  restarts = 0;
  readonly #count: number;
  readonly #controller: Controller;
  readonly #log: Logger;
  readonly #all = new Set<WorkerProcess>();
  readonly #timers = new Set<NodeJS.Timeout>();
  readonly #dispatcher: Dispatcher;
  #ticketKey: Buffer | undefined;
  #view: View | undefined;
  #draining = false;
  #closed = false;

  constructor(count: number, controller: Controller, log: Logger) {
    this.#count = count;
    this.#controller = controller;
    this.#log = log;
    this.#dispatcher = new Dispatcher(controller.router, this.counters, new RequestLog(log));
    controller.followers = this;
  }

  get serving(): number {
    return [...this.#all].filter((worker) => worker.serving).length;
  }

  async listen(): Promise<string[]> {
    const addresses = await this.#dispatcher.listen();
    await Promise.all(Array.from({ length: this.#count }, () => this.#start(0)));
    this.#timers.add(setInterval(() => this.#each((worker) => worker.channel.ask(ANSWER_MS, 'collect')), PING_MS));
    return addresses;
  }

  async apply(view: View): Promise<void> {
    this.#view = view;
    await this.#each((worker) => worker.channel.ask(ANSWER_MS, 'apply', view));
  }

  async collect(): Promise<void> {
    await within(
      COLLECT_MS,
      this.#each((worker) => worker.channel.ask(ANSWER_MS, 'collect')),
    );
  }

  pinConfig(config: PinConfig): PinConfig {
    return { ...config, ttl: backendTtl(config.ttl) };
  }

  watchPins(pool: string, pins: Pins): void {
    pins.onMove = (digest, id) => {
      for (const worker of this.#all) if (worker.following) worker.channel.tell('moved', pool, digest, id);
    };
  }

  useTicketKey(key: Buffer): void {
    this.#ticketKey = key;
    for (const worker of this.#all) if (worker.following) worker.channel.tell('ticketKey', key);
  }

  drain(): void {
    this.#draining = true;
    for (const worker of this.#all) if (worker.following) worker.channel.tell('drain');
  }

  async close(grace: number): Promise<number> {
    this.#closed = true;
    for (const timer of this.#timers) clearTimeout(timer);
    const end = performance.now() + grace;
    await this.#dispatcher.close(Math.min(grace, COLLECT_MS));
    const left = Math.max(0, end - performance.now());
    let cut = 0;
    await this.#each(async (worker) => {
      const its = await worker.channel.ask(left + COLLECT_MS, 'close', left);
      cut += its;
    });
    const ended = Promise.all([...this.#all].map((worker) => worker.ended));
    for (const worker of this.#all) worker.dismiss();
    await within(COLLECT_MS, ended);
    for (const worker of this.#all) worker.kill();
    await ended;
    return cut;
  }

  /** A worker that fails a call can no longer be trusted to route like the others. */
  async #each(call: (worker: WorkerProcess) => Promise<unknown>): Promise<void> {
    const calls = [...this.#all]
      .filter(({ following }) => following)
      .map((worker) =>
        call(worker).catch((error) => {
          if (worker.following)
            this.#log.error({ pid: worker.pid, cause: messageOf(error) }, 'a worker does not answer');
          worker.following = false;
          worker.kill();
        }),
      );
    await Promise.all(calls);
  }

  async #start(backoff: number): Promise<void> {
    const worker: WorkerProcess = new WorkerProcess(this.#controller, this.counters, this.#count, () =>
      this.#shareMemory(worker),
    );
    const hung = setTimeout(() => worker.kill(), 4 * ANSWER_MS);
    this.#all.add(worker);
    worker.ended.then((cause) => {
      this.#all.delete(worker);
      if (worker.pid !== undefined) this.#replace(worker, cause, backoff);
    });
    try {
      await worker.greeted;
      worker.following = true;
      await worker.channel.ask(2 * ANSWER_MS, 'apply', this.#view as View);
      if (this.#draining) worker.channel.tell('drain');
      if (this.#ticketKey) worker.channel.tell('ticketKey', this.#ticketKey);
      worker.serving = worker.following;
      this.#dispatcher.offer(worker);
      this.#log.info({ pid: worker.pid }, 'worker started');
    } catch (error) {
      worker.kill();
      // One that ran is replaced when it ends.
      if (worker.pid === undefined || backoff === 0) throw error;
      if (!this.#closed) this.#log.error({ cause: messageOf(error) }, 'a worker could not start');
    } finally {
      clearTimeout(hung);
    }
  }

  #shareMemory(worker: WorkerProcess): void {
    const others = [...this.#all].reduce((sum, other) => (other === worker ? sum : sum + other.resident), 0);
    worker.channel.tell('memoryElsewhere', others + process.memoryUsage.rss());
  }

  #replace(worker: WorkerProcess, cause: string, lastBackoff: number): void {
    if (this.#closed) return;
    const steady = performance.now() - worker.startedAt > STEADY_MS;
    const backoff = steady
      ? FIRST_BACKOFF_MS
      : Math.min(LONGEST_BACKOFF_MS, Math.max(FIRST_BACKOFF_MS, 2 * lastBackoff));
    this.restarts++;
    this.#log.error({ pid: worker.pid, cause, backoff }, 'worker ended');
    this.#startLater(backoff, backoff);
  }

  /** A process that could not be made, for lack of descriptors or memory, is no crash. It is tried again soon. */
  #startLater(delay: number, backoff: number, told = false): void {
    const timer = setTimeout(() => {
      this.#timers.delete(timer);
      this.#start(backoff).catch((error) => {
        if (this.#closed) return;
        if (!told) this.#log.error({ cause: messageOf(error) }, 'a worker could not start');
        this.#startLater(RETRY_MS, backoff, true);
      });
    }, delay);
    this.#timers.add(timer);
  }
}
