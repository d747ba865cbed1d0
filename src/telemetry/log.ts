import { type Logger, pino, stdTimeFunctions } from 'pino';
import { LogStream } from './log-stream.js';

export type { Logger };

const streams: { stdout?: LogStream; stderr?: LogStream } = {};

/** The one way to a standard stream for all that this process logs, and all that its workers do. */
export function standardStream(name: 'stdout' | 'stderr'): LogStream {
  // Node makes a pipe or a socket non-blocking when its own stream is first used.
  streams[name] ??= new LogStream(process[name].fd ?? (name === 'stdout' ? 1 : 2));
  return streams[name];
}

export function openStreams(): LogStream[] {
  return Object.values(streams);
}

export function createLog(level: string): Logger {
  const stream = standardStream('stdout');
  const formatters = { level: (label: string) => ({ level: label }) };
  const log = pino({ level, base: undefined, timestamp: stdTimeFunctions.isoTime, formatters }, stream);
  stream.onRecovered = (lines) =>
    log.warn({ resource: 'log', lines }, 'log lines were dropped: the reader fell behind');
  return log;
}

/** Lines that this process could not log. */
export function droppedLines(): number {
  return streams.stdout?.dropped ?? 0;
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
