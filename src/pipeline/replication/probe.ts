import type { Upstream } from '../../routing/upstream.js';
import { type FanOut, SingleAttempt, Subrequest, type SubrequestEvents } from './subrequest.js';

/** Fields that make an answer depend on more than the object. */
const OF_READ = /^(if-.*|range)$/i;
/** A write's also describe its body. A store that compresses gives another tag than the one that it judges a write by. */
const OF_WRITE = /^(if-.*|range|content-.*|trailer|digest|repr-digest|accept-encoding)$/i;

/** A HEAD without conditions, which shows what one upstream has of a request's object. */
export class Probe extends Subrequest<SingleAttempt> {
  started = false;

  constructor(upstream: Upstream, asPrevious: boolean, fanOut: FanOut, events: SubrequestEvents) {
    const { head } = fanOut.request;
    const request = { ...fanOut.request, head: head.asHead(head.safe ? OF_READ : OF_WRITE) };
    super(new SingleAttempt(fanOut.pool, upstream, asPrevious), { ...fanOut, request }, events);
  }

  get open(): boolean {
    return this.started && !this.settled;
  }

  get found(): boolean {
    return this.status >= 200 && this.status < 300 && !this.missed;
  }

  start(): void {
    this.started = true;
    this.exchange.end('');
    this.exchange.start();
  }
}
