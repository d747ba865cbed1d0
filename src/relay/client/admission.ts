import type { Socket } from 'node:net';
import { shortageOf } from '../../pipeline/failures.js';
import { Descriptors } from '../../resources/descriptors.js';
import { outOfDescriptors, type Resource, shortageIn } from '../../resources/shortage.js';
import type { ListenerCounters } from '../../telemetry/counters.js';
import type { RequestLog } from '../../telemetry/request-log.js';
import { Refusals } from './refusals.js';

/** The door of one process: it keeps track of the descriptors, turns connections away, and accounts for that. */
export class Admission {
  readonly descriptors: Descriptors;
  readonly #refusals = new Refusals();
  readonly #counters: ListenerCounters;
  readonly #log: RequestLog;

  /** `held` gives the number of sockets that have been let in or opened. */
  constructor(held: () => number, counters: ListenerCounters, log: RequestLog) {
    this.descriptors = new Descriptors(held);
    this.#counters = counters;
    this.#log = log;
  }

  /** Call it a few times a second. */
  review(): void {
    this.descriptors.refresh(this.#refusals.open);
    // Something else has taken the reserve, or the limit was lowered. Node then drops connections, and does not say how many.
    if (outOfDescriptors()) this.noteShortage('descriptors', 'new connections are being dropped');
  }

  refuse(socket: Socket, message: string, canAnswer: boolean): void {
    this.#counters.count(503);
    this.#refusals.refuse(socket, message, canAnswer, this.descriptors.forRefusals);
  }

  refuseFor(resource: Resource, socket: Socket, canAnswer: boolean, figures?: object): void {
    this.noteShortage(resource, 'a connection was refused', figures);
    this.refuse(socket, shortageOf(resource).message, canAnswer);
  }

  noteShortage(resource: Resource, consequence: string, figures?: object): void {
    this.#counters.incidents.count(resource);
    this.#log.shortage(resource, consequence, resource === 'descriptors' ? { limit: this.descriptors.limit } : figures);
  }

  onListenerError(error: Error): void {
    const resource = shortageIn(error);
    if (resource) this.noteShortage(resource, 'a connection could not be accepted');
    else this.#log.bug(error);
  }
}
