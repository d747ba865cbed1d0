import { latin1 } from '../../http/bytes.js';
import { equalsWeakly } from '../../http/preconditions.js';
import { versionOf } from '../../http/versions.js';
import type { Attempts } from '../../routing/choice.js';
import type { Upstream } from '../../routing/upstream.js';
import { Probe } from './probe.js';
import { type FanOut, Subrequest, type SubrequestEvents } from './subrequest.js';

export const ETAG = latin1('etag');
/** What a store says of an object, to a conditional or range request. */
const VERDICTS = [206, 304, 412, 416];

/** One upstream's answer to a read, and the probe that makes an unclear answer clear. */
export class Look {
  readonly answer: Subrequest;
  readonly #fanOut: FanOut;
  readonly #events: SubrequestEvents;
  #probe: Probe | undefined;

  constructor(attempts: Attempts, fanOut: FanOut, events: SubrequestEvents) {
    this.answer = new Subrequest(attempts, fanOut, events);
    this.#fanOut = fanOut;
    this.#events = events;
  }

  get status(): number {
    return this.answer.status;
  }

  get settled(): boolean {
    return (this.#probe ?? this.answer).settled;
  }

  /** A 412 to `If-Match` can mean that there is no object (RFC 9110 section 13.1.1). */
  get missed(): boolean {
    return this.answer.missed || (this.status === 412 && this.#probe?.missed === true);
  }

  get hit(): boolean {
    return this.settled && this.status > 0 && this.status < 500 && !this.missed && this.answer.failure === undefined;
  }

  /** Whether it is about the object, and not about the request or the upstream. */
  get telling(): boolean {
    return this.hit && (this.status < 400 || VERDICTS.includes(this.status));
  }

  /** Whether a probe could add a version, or show that there is no object. */
  get unclear(): boolean {
    return this.#probe === undefined && this.hit && VERDICTS.includes(this.status) && this.version === '';
  }

  /** Empty if there is none. */
  get version(): string {
    const name = latin1(this.#fanOut.pool.config.replicas?.version.toLowerCase() ?? 'last-modified');
    const [own, probed] = [this.answer.response, this.#probe?.found ? this.#probe.response : undefined];
    if (own === undefined) return '';
    if (probed === undefined) return versionOf(own, name);
    const [before, after] = [versionOf(own, ETAG), versionOf(probed, ETAG)];
    // The object may have been replaced between the two.
    return before === '' || after === '' || equalsWeakly(before, after) ? versionOf(probed, name) : '';
  }

  start(): void {
    this.answer.exchange.end('');
    this.answer.exchange.start();
  }

  probe(): void {
    const { upstream, attempts } = this.answer;
    this.#probe = new Probe(upstream as Upstream, attempts.asPrevious === true, this.#fanOut, this.#events);
    this.#probe.start();
  }

  cancel(status: number): void {
    this.answer.exchange.cancel(status);
    this.#probe?.exchange.cancel(status);
  }
}
