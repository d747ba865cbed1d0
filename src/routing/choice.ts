import { Span } from '../http/bytes.js';
import type { RequestHead } from '../http/request-head.js';
import type { ResponseHead } from '../http/response-head.js';
import { crc32, murmur3 } from '../placement/hashes.js';
import type { Diversion } from '../telemetry/tally.js';
import type { Peer } from './peer.js';
import type { PoolSnapshot, Upstream } from './snapshot.js';

/** Where one request goes, attempt by attempt. */
export interface Course {
  readonly pool: PoolSnapshot;
  /** The upstream to try now, if there is one. */
  readonly upstream: Upstream | undefined;
  /** Chooses the first upstream. A promise asks that the request wait for it. */
  begin(): Promise<void> | undefined;
  /** Moves on after a failure. `unreachable` says that no connection could be opened. */
  advance(unreachable: boolean): void;
  /** The upstream has answered. */
  served(head: ResponseHead): void;
}

const key = new Span();

/** The order of choice: the key's preference list, or round robin for a request with no key. */
export class Choice implements Course {
  upstream: Upstream | undefined;
  readonly keyed: boolean;
  readonly hash: number = 0;
  #index = -1;
  /** The upstreams that may still be tried. It is the snapshot's own array until one is struck off. */
  #left: Uint8Array;
  #retries: number;
  #diversion: Diversion | undefined;

  constructor(
    readonly pool: PoolSnapshot,
    head: RequestHead,
    peer: Peer,
  ) {
    this.#left = pool.layout.usable;
    this.#retries = pool.config.retries;
    this.keyed = pool.readKey(head, peer, key);
    if (this.keyed) {
      const murmur = murmur3(key.bytes, key.start, key.end);
      const crc = crc32(key.bytes, key.start, key.end);
      this.hash = pool.layout.placement.hash === crc32 ? crc : murmur;
      pool.tally.keys.record(murmur, crc);
    } else {
      pool.tally.counts.missingKey++;
    }
  }

  /** Whether the pool refuses this request for having no key. */
  get refused(): boolean {
    return !this.keyed && this.pool.config.missingKey === 'reject';
  }

  begin(): undefined {
    this.#pick();
  }

  advance(): void {
    this.#strike(this.#index);
    this.#diversion = 'retry';
    if (this.#retries-- > 0) this.#pick();
    else this.upstream = undefined;
  }

  served(): undefined {
    if (this.keyed && this.#diversion !== undefined) this.pool.tally.counts[this.#diversion]++;
  }

  #pick(): void {
    const { layout, rotation, upstreams } = this.pool;
    this.#index = this.keyed ? layout.placement.owner(this.hash, this.#left) : rotation.next(this.#left);
    this.upstream = this.#index < 0 ? undefined : upstreams[this.#index];
  }

  #strike(index: number): void {
    if (this.#left === this.pool.layout.usable) this.#left = this.#left.slice();
    this.#left[index] = 0;
  }
}
