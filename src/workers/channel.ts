import type { Socket } from 'node:net';
import { messageOf } from '../util/errors.js';

/** Messages written but not yet taken by the other process. Beyond this, nothing more is sent. */
const MAX_BACKLOG = 10_000;

/** What a worker's `process` and the primary's handle on it have in common. */
export interface Port {
  send(message: object, callback: (error: Error | null) => void): unknown;
  send(
    message: object,
    socket: Socket,
    options: { keepOpen: boolean },
    callback: (error: Error | null) => void,
  ): unknown;
  on(event: 'message', listener: (message: Message, socket?: Socket) => void): unknown;
}

type Methods<T> = { [Name in keyof T]: (...args: never[]) => unknown };
type Message = { call: string; args: never[]; id?: number } | { id: number; result?: unknown; error?: string };

/** Calls between the primary and a worker, in order, over their IPC channel. */
export class Channel<Remote extends Methods<Remote>, Local extends Methods<Local>> {
  backlog = 0;
  readonly #port: Port;
  readonly #waiting = new Map<number, (error: string | undefined, result?: unknown) => void>();
  #calls = 0;

  constructor(port: Port, local: Local) {
    this.#port = port;
    port.on('message', async (message: Message, socket?: Socket) => {
      if (!('call' in message)) return this.#waiting.get(message.id)?.(message.error, message.result);
      const { call, args, id } = message;
      if (socket) args.push(socket as never);
      try {
        const result = await local[call as keyof Local](...args);
        if (id !== undefined) this.#send({ id, result });
      } catch (error) {
        if (id !== undefined) this.#send({ id, error: messageOf(error) });
      }
    });
  }

  /** Sends, and expects no answer. */
  tell<Name extends keyof Remote & string>(call: Name, ...args: Parameters<Remote[Name]>): void {
    this.#send({ call, args });
  }

  /** Sends a copy of a socket, as the last argument. Node drops the call if the other side has no descriptor for it. */
  pass(call: keyof Remote & string, index: number, socket: Socket): void {
    this.#port.send({ call, args: [index] }, socket, { keepOpen: true }, () => {});
  }

  /** Rejects if the other side fails, goes away, or takes more than `timeout` milliseconds. */
  ask<Name extends keyof Remote & string>(
    timeout: number,
    call: Name,
    ...args: Parameters<Remote[Name]>
  ): Promise<Awaited<ReturnType<Remote[Name]>>> {
    return new Promise((resolve, reject) => {
      const id = ++this.#calls;
      const settle = (error: string | undefined, result?: unknown): void => {
        clearTimeout(timer);
        this.#waiting.delete(id);
        if (error === undefined) resolve(result as Awaited<ReturnType<Remote[Name]>>);
        else reject(new Error(error));
      };
      const timer = setTimeout(settle, Math.min(timeout, 2 ** 31 - 1), `no answer within ${timeout} ms`);
      this.#waiting.set(id, settle);
      if (!this.#send({ call, args, id })) settle('the other process is not reading');
    });
  }

  /** The other process has gone. */
  close(cause: string): void {
    this.backlog = Number.POSITIVE_INFINITY;
    for (const settle of this.#waiting.values()) settle(cause);
  }

  #send(message: Message): boolean {
    if (this.backlog >= MAX_BACKLOG) return false;
    this.backlog++;
    this.#port.send(message, () => this.backlog--);
    return true;
  }
}
