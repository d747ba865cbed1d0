import type { LimitsConfig } from '../config/limits-schema.js';
import { clock, NEVER, TICK_MS } from '../util/clock.js';

export type BodyLimits = Pick<LimitsConfig, 'bodyTimeout' | 'minBodyRate'>;

/** The progress of a request's body. Only the time in which the client is free to send counts against it. */
export class Upload {
  bytes = 0;
  /** Whether the client is kept waiting, because the upstream is behind. */
  held = false;
  /** When the client was last heard from or let go on, while a body is due. */
  #since = NEVER;
  /** While the client waits for a 100: the time that upstreams have to send it. */
  #continueTime = 0;
  /** Milliseconds behind the least rate. Time gained is not saved up, so a fast start buys no slow end. */
  #behind = 0;
  #paced = 0;

  begin(continueTime: number): void {
    this.bytes = this.#paced = this.#behind = 0;
    this.#continueTime = continueTime;
    this.#since = clock.now;
  }

  add(bytes: number): void {
    this.#continueTime = 0;
    this.bytes += bytes;
  }

  /** The client has been asked for its body, or has its answer. */
  asked(): void {
    if (this.#continueTime === 0) return;
    this.#continueTime = 0;
    this.hold(this.held);
  }

  /** Either way, the client's time starts again. */
  hold(held: boolean): void {
    this.held = held;
    if (this.#since !== NEVER) this.#since = clock.now;
  }

  end(): void {
    this.#since = NEVER;
    this.held = false;
  }

  get due(): boolean {
    return this.#since !== NEVER && !this.held;
  }

  /** For each tick of the clock while it is `due`. Says what is wrong, if the client has had its time. */
  lapse(now: number, elapsed: number, { bodyTimeout, minBodyRate }: BodyLimits): string | undefined {
    const patience = bodyTimeout + TICK_MS;
    if (minBodyRate !== undefined && this.#continueTime === 0) {
      this.#behind = Math.max(0, this.#behind + elapsed - ((this.bytes - this.#paced) * 1000) / minBodyRate);
      this.#paced = this.bytes;
      if (this.#behind > patience) return 'the request body came too slowly';
    }
    return now >= this.#since + patience + this.#continueTime ? 'the request body stalled' : undefined;
  }
}
