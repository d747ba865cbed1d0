import { isDeepStrictEqual } from 'node:util';
import type { Address } from '../config/address.js';
import type { FlappingConfig, HealthConfig } from '../config/pool-schema.js';
import { type Contact, placeOf } from '../net/contact.js';
import { RETRY_MS } from '../resources/shortage.js';
import { FlapDamper } from './flapping.js';
import { Presence } from './presence.js';
import { type Probe, probe, type Verdict } from './probe.js';

/** Checks drift apart by up to this share of the interval, so that they do not arrive in waves. */
const JITTER = 0.1;
/** Stands in for `fall` where there are no checks. */
const FALL = 3;
/** A tunnel or port forwarder whose server has died accepts a connection, and closes it within this time. */
const LINGER_MS = 200;

/** One upstream's health. It outlives reloads. */
export class Health {
  up: boolean;
  /** True until the first passing check, which alone is enough to bring it in. */
  joining: boolean;
  /** Whether a check has given a verdict, which is what makes it a vote. */
  judged = false;
  flapping: FlappingConfig | undefined;
  /** Why it is not up. */
  cause = 'not checked yet';
  /** What the latest check was answered with. */
  status: number | undefined;
  readonly presence = new Presence();
  /** Called after every verdict, and every attempt to connect. */
  onNews = (): void => {};
  /** Resolves when there is a first verdict, either way. */
  readonly checked: Promise<void>;
  #onChecked: () => void = () => {};
  #address: Address;
  #config: HealthConfig | false;
  /** Results in a row that disagree with `up`. */
  #streak = 0;
  #failedWhileJoining = 0;
  #suspect = false;
  readonly #damper = new FlapDamper();
  #timer: NodeJS.Timeout | undefined;
  #probe: Probe | undefined;
  readonly #onChange: () => void;

  constructor(address: Address, config: HealthConfig | false, delay: number, onChange: () => void) {
    this.#address = address;
    this.#config = config;
    this.#onChange = onChange;
    this.up = !config;
    this.joining = !this.up;
    this.checked = new Promise((resolve) => {
      this.#onChecked = resolve;
    });
    this.#schedule(delay);
  }

  get address(): Address {
    return this.#address;
  }

  /** It has yet to pass a check, and to fail as many as would have taken it down. */
  get undecided(): boolean {
    return this.joining && this.#config !== false && this.#failedWhileJoining < this.#config.fall;
  }

  /** Takes new settings or a new address, and keeps the verdict. */
  configure(address: Address, config: HealthConfig | false, delay: number): void {
    if (isDeepStrictEqual([address, config], [this.#address, this.#config])) return;
    if (placeOf(address) !== placeOf(this.#address)) this.presence.forget();
    this.#address = address;
    this.#config = config;
    this.#streak = 0;
    if (!config) {
      this.up = true;
      this.joining = this.judged = false;
    }
    this.#schedule(delay);
  }

  /** A request could not connect. That counts like a failed check. */
  unreachable(cause: string): void {
    if (this.up) this.#take({ passed: false, cause });
  }

  /** A request's connection broke. The next check that only connects also waits to see whether it is closed on. */
  suspect(): void {
    this.#suspect = true;
  }

  /** Takes note of an attempt to connect, unless the upstream has moved since it began. */
  note(place: string, contact: Contact, cause: string): void {
    if (place !== placeOf(this.#address)) return;
    this.presence.note(contact, cause, this.#config ? this.#config.fall : FALL);
    this.onNews();
  }

  stop(): void {
    clearTimeout(this.#timer);
    this.#probe?.abandon?.();
  }

  #schedule(delay: number): void {
    this.stop();
    const config = this.#config;
    if (!config) {
      this.#onChecked();
      return;
    }
    this.#timer = setTimeout(() => this.#check(config), delay);
  }

  #check(config: HealthConfig, began = performance.now()): void {
    this.stop();
    const linger = this.#suspect ? Math.min(LINGER_MS, config.timeout / 2) : 0;
    const report = (found: Verdict): void => {
      // A full queue gets as long to empty as it does over TCP, where connecting waits.
      const waits = found.busy === true && performance.now() - began < config.timeout;
      const verdict = waits ? { ...found, passed: undefined } : found;
      const pause = verdict.passed === undefined ? Math.min(config.interval, RETRY_MS) : config.interval;
      this.#timer = setTimeout(
        () => this.#check(config, waits ? began : undefined),
        pause * (1 + JITTER * (2 * Math.random() - 1)),
      );
      if (verdict.passed && linger > 0) this.#suspect = false;
      this.#take(verdict);
      this.#onChecked();
      this.onNews();
    };
    const address = this.#address;
    this.#probe = probe(address, { ...config, linger }, report, (contact, cause) =>
      this.note(placeOf(address), contact, cause),
    );
  }

  #take({ passed, cause, status }: Verdict): void {
    if (!this.#config || passed === undefined) return;
    this.judged = true;
    this.status = status;
    if (!passed) this.cause = cause;
    if (!passed && this.joining && ++this.#failedWhileJoining === this.#config.fall) this.#onChange();
    this.#streak = passed === this.up ? 0 : this.#streak + 1;
    const joined = this.joining;
    if (this.#streak < (this.up ? this.#config.fall : joined ? 1 : this.#config.rise)) return;
    const hold = passed && this.flapping ? this.#damper.remaining(this.flapping) : 0;
    if (hold > 0) {
      this.cause = `flapping: held out for another ${Math.ceil(hold / 1000)} s`;
      return;
    }
    if (!joined) this.#damper.note(passed, this.flapping);
    this.#streak = 0;
    this.up = passed;
    this.joining = false;
    this.#onChange();
  }
}
