import type { Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { Admission } from '../relay/client/admission.js';
import { ignoreError, Listeners } from '../relay/client/listener.js';
import { REVIEW_MS } from '../relay/relay.js';
import type { Router } from '../routing/router.js';
import type { ListenerCounters } from '../telemetry/counters.js';
import type { RequestLog } from '../telemetry/request-log.js';
import type { WorkerProcess } from './worker-process.js';

/** Connections that wait for a worker, and for how long. */
const MAX_WAITING = 8192;
const MAX_WAIT_MS = 10_000;
const NO_WORKER = 'no worker is free';

interface Waiting {
  readonly index: number;
  readonly socket: Socket;
  readonly since: number;
}

/**
 * Accepts connections in the primary, and hands them in turn to the workers that have room. node:cluster would too, but its queue has
 * no bound, and it gives nothing more to a worker that once had no descriptor for one.
 */
export class Dispatcher {
  readonly #listeners = new Listeners();
  readonly #admission: Admission;
  readonly #router: Router;
  readonly #log: RequestLog;
  /** Both in the order in which they came. */
  readonly #waiting = new Set<Waiting>();
  readonly #free = new Set<WorkerProcess>();
  readonly #workers = new Set<WorkerProcess>();
  #handing = 0;
  readonly #reviewer = setInterval(() => this.#review(), REVIEW_MS).unref();

  constructor(router: Router, counters: ListenerCounters, log: RequestLog) {
    this.#admission = new Admission(() => this.#waiting.size + this.#handing, counters, log);
    this.#router = router;
    this.#log = log;
  }

  listen(): Promise<string[]> {
    const onError = (error: Error): void => this.#admission.onListenerError(error);
    return this.#listeners.open(
      this.#router.snapshot.config,
      (index, socket) => this.#accept(index, socket),
      onError,
      true,
    );
  }

  /** The worker can take a connection. It is given one at a time, so a slow one gets fewer. */
  offer(worker: WorkerProcess): void {
    this.#workers.add(worker);
    this.#free.add(worker);
    this.#match();
  }

  /** Stops accepting, and gives those that wait `ms` to reach a worker. */
  async close(ms: number): Promise<void> {
    this.#listeners.close();
    const end = performance.now() + ms;
    while (this.#waiting.size + this.#handing > 0 && performance.now() < end) await sleep(5);
    clearInterval(this.#reviewer);
    for (const { socket } of this.#waiting) socket.destroy();
    this.#waiting.clear();
  }

  #accept(index: number, socket: Socket): void {
    const waiting = { index, socket: socket.on('error', ignoreError), since: performance.now() };
    if (!this.#admission.descriptors.roomForUpstream) {
      this.#admission.refuseFor('descriptors', socket, this.#canAnswer(waiting));
    } else if (this.#waiting.size >= MAX_WAITING) {
      this.#refuse(waiting);
    } else {
      this.#waiting.add(waiting);
      this.#match();
    }
  }

  #match(): void {
    for (const worker of this.#free) {
      const [next] = this.#waiting;
      if (next === undefined) return;
      if (worker.full && [...this.#workers].some(({ serving, full }) => serving && !full)) continue;
      this.#free.delete(worker);
      if (!worker.serving) continue;
      this.#waiting.delete(next);
      void this.#hand(worker, next);
    }
  }

  async #hand(worker: WorkerProcess, waiting: Waiting): Promise<void> {
    this.#handing++;
    const outcome = await worker.hand(waiting.index, waiting.socket);
    this.#handing--;
    // A worker that failed may have read from it, so no other can have it.
    if (outcome === 'dropped') this.#admission.refuseFor('descriptors', waiting.socket, this.#canAnswer(waiting));
    else waiting.socket.destroy();
    this.offer(worker);
  }

  #review(): void {
    this.#admission.review();
    for (const worker of this.#workers) {
      if (worker.serving) continue;
      this.#workers.delete(worker);
      this.#free.delete(worker);
    }
    this.#match();
    for (const waiting of this.#waiting) {
      if (performance.now() - waiting.since < MAX_WAIT_MS) return;
      this.#waiting.delete(waiting);
      this.#refuse(waiting);
    }
  }

  #refuse(waiting: Waiting): void {
    this.#log.rejection(NO_WORKER);
    this.#admission.refuse(waiting.socket, NO_WORKER, this.#canAnswer(waiting));
  }

  #canAnswer({ index }: Waiting): boolean {
    return this.#router.snapshot.config.listen[index].tls === undefined;
  }
}
