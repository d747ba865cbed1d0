import { destination, type Logger, pino, stdTimeFunctions } from 'pino';

export type { Logger };

/** A reader that falls this far behind loses lines rather than slowing the relay or filling memory. */
const MAX_BACKLOG = 16 * 1024 * 1024;
/** A pipe keeps writes of this size whole, so the lines of several workers do not mix. */
const ATOMIC_WRITE = 4096;

export function createLog(level: string): Logger {
  // Node's own stdout makes a pipe non-blocking, so a stalled reader cannot hold a thread for ever.
  const stream = destination({
    fd: process.stdout.fd ?? 1,
    sync: false,
    maxLength: MAX_BACKLOG,
    maxWrite: ATOMIC_WRITE,
  });
  // A full disk or a closed pipe must not end the proxy.
  stream.on('error', () => {});
  const formatters = { level: (label: string) => ({ level: label }) };
  return pino({ level, base: undefined, timestamp: stdTimeFunctions.isoTime, formatters }, stream);
}

/** Lets a few lines through each second and counts the rest, for events that traffic can multiply. */
export class Throttle {
  #second = 0;
  #left = 0;
  #suppressed = 0;

  constructor(readonly log: Logger) {}

  write(level: 'warn' | 'error', fields: object, message: string): void {
    const second = Math.floor(performance.now() / 1000) + 1;
    if (second !== this.#second) this.#left = 5;
    this.#second = second;
    if (this.#left-- <= 0) {
      this.#suppressed++;
      return;
    }
    this.log[level]({ ...fields, suppressed: this.#suppressed || undefined }, message);
    this.#suppressed = 0;
  }
}
