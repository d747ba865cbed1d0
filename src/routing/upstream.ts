import type { Address } from '../config/address.js';
import type { UpstreamCounters } from '../telemetry/counters.js';

/** One server. The object lasts as long as its id and address do, and pooled connections are filed under it. */
export interface Upstream {
  readonly id: string;
  readonly tag: number;
  readonly address: Address;
  /** Tells its store from others, whatever its id. */
  readonly site: string;
  readonly authority: string;
  readonly counters: UpstreamCounters;
  /** Its address may be another server's by now. It is never unset, and stops requests that hold an older snapshot. */
  gone: boolean;
  /** How many connections it has refused to this process. */
  refusals: number;
}
