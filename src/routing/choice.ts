import { logsIn } from '../http/auth.js';
import { Span } from '../http/bytes.js';
import type { RequestHead } from '../http/request-head.js';
import type { ResponseHead } from '../http/response-head.js';
import { crc32, HASH_SPACE, murmur3 } from '../placement/hashes.js';
import type { Layout } from '../placement/placement.js';
import type { Diversion } from '../telemetry/counters.js';
import type { Session } from './affinity/session.js';
import type { Client } from './client.js';
import type { Hashed } from './handoff.js';
import { steadyNow } from './slow-start.js';
import type { PoolSnapshot } from './snapshot.js';
import type { Upstream } from './upstream.js';

/** Where one request goes, attempt by attempt. */
export interface Attempts {
  readonly pool: PoolSnapshot;
  /** The upstream to try now, if there is one. */
  readonly upstream: Upstream | undefined;
  /** Whether it is asked for what it owned before a rebalance. */
  readonly asPrevious?: boolean;
  /** Chooses the first upstream. A promise asks that the request wait for it. */
  begin(): Promise<void> | undefined;
  /** Moves on after a failure. `unreachable` says that no connection could be opened. */
  advance(unreachable: boolean): void;
  /** The upstream has answered. A promise asks that the response wait for it. */
  served(head: ResponseHead): Promise<void> | undefined;
}

/** Where a client's connection is logged in with NTLM or Negotiate. */
export interface LoginHint {
  readonly challenger: Upstream | undefined;
  readonly upstreams: Iterable<Upstream> | undefined;
}

const key = new Span();

/**
 * The order of choice:
 * 1. The upstream that holds the request's session, if it is up. Draining, warming and load do not matter.
 * 2. The key's preference list, or round robin when there is no key, without upstreams that are down or draining,
 *    but first the upstream where the connection is logging in or, with no key, has logged in,
 * 3. passing over one that is warming and has not come to this key yet,
 * 4. and one that has its fill of requests under `loadFactor`.
 * 5. After a failure, the same again by the pool as it is then, without the upstreams that failed.
 */
export class Choice implements Attempts, Hashed {
  upstream: Upstream | undefined;
  readonly keyed: boolean;
  readonly hash: number = 0;
  readonly #murmur: number = 0;
  readonly #crc: number = 0;
  readonly #session: Session | undefined;
  readonly #login: Upstream | undefined;
  /** The snapshot to choose from. An attempt can take long, so a retry takes the latest. */
  #from: PoolSnapshot;
  #index = -1;
  /** The upstreams that may still be tried. It is the snapshot's own array until one is struck off. */
  #left: Uint8Array;
  /** The ids of the upstreams that have failed this request. */
  #failed: Set<string> | undefined;
  #diversion: Diversion | undefined;
  /** `away`: its holder failed this request but may still have it. `lost`: its holder is dead. */
  #standing: 'new' | 'held' | 'away' | 'lost' = 'new';

  constructor(
    readonly pool: PoolSnapshot,
    head: RequestHead,
    client: Client,
    logins?: LoginHint,
  ) {
    this.#from = pool;
    this.#left = pool.reachable;
    this.keyed = pool.readKey(head, client, key);
    if (this.keyed) {
      this.#murmur = murmur3(key.bytes, key.start, key.end);
      this.#crc = crc32(key.bytes, key.start, key.end);
      this.hash = this.hashFor(pool.layout);
      pool.counters.keys.record(this.#murmur, this.#crc);
    } else {
      pool.counters.counts.missingKey++;
    }
    this.#session = pool.sessions?.affinity.open(head, client, this.keyed ? key : undefined);
    if (logins?.upstreams !== undefined) this.#login = this.#loginOf(logins, head);
  }

  /** Whether the pool refuses this request for having no key. */
  get refused(): boolean {
    return !this.keyed && this.pool.config.missingKey === 'reject';
  }

  get identity(): string {
    return `${this.#murmur} ${this.#crc}`;
  }

  hashFor({ placement }: Layout): number {
    return placement.hash === crc32 ? this.#crc : this.#murmur;
  }

  begin(): Promise<void> | undefined {
    const session = this.#session;
    if (session?.holder !== undefined && this.#follow(session.holder)) return undefined;
    if (!this.#rejoin()) this.#pick();
    const offered = this.upstream?.id;
    if (session === undefined || offered === undefined) return undefined;
    const take = (holder: string): undefined => {
      if (holder !== offered) this.#follow(holder);
    };
    const holder = session.claim(offered);
    return typeof holder === 'string' ? take(holder) : holder.then(take);
  }

  advance(unreachable: boolean): void {
    if (this.#standing === 'held') this.#standing = unreachable ? 'lost' : 'away';
    const failed = (this.#failed ?? new Set<string>()).add((this.upstream as Upstream).id);
    this.#failed = failed;
    this.#from = this.pool.latest() ?? this.#from;
    const { reachable, upstreams } = this.#from;
    this.#left = reachable.map((one, index) => (failed.has(upstreams[index].id) ? 0 : one));
    if (failed.size <= this.pool.config.retries) this.#pick();
    else this.upstream = undefined;
    this.#diversion = 'retry';
  }

  served(head: ResponseHead): Promise<void> | undefined {
    if (this.keyed && this.#diversion !== undefined) this.pool.counters.counts[this.#diversion]++;
    return this.#session && this.#settle(this.#session, head);
  }

  /** Step 1. */
  #follow(holder: string): boolean {
    let index = this.pool.sessions?.holders.get(holder);
    if (index !== undefined && this.pool.upstreams[index].gone) index = undefined;
    if (this.#standing === 'new') this.#standing = index === undefined ? 'lost' : 'held';
    if (index !== undefined) this.#stayAt(index);
    return index !== undefined;
  }

  /** A key outranks a finished login, since a balancer's one connection may carry the keys of many users. */
  #loginOf({ challenger, upstreams = [] }: LoginHint, head: RequestHead): Upstream | undefined {
    if (challenger !== undefined && logsIn(head)) return challenger;
    return this.keyed ? undefined : [...upstreams].findLast((upstream) => this.pool.upstreams.includes(upstream));
  }

  #rejoin(): boolean {
    const index = this.#login === undefined ? -1 : this.pool.upstreams.indexOf(this.#login);
    if (index < 0 || this.#left[index] === 0) return false;
    this.#stayAt(index);
    return true;
  }

  #stayAt(index: number): void {
    const { layout, upstreams } = this.pool;
    this.#index = index;
    this.upstream = upstreams[index];
    this.#diversion = this.keyed && layout.placement.owner(this.hash, layout.usable) !== index ? 'affinity' : undefined;
  }

  #pick(): void {
    const { ramps, config, upstreams, layout, reachable } = this.#from;
    this.#index = this.#next(this.#left);
    if (reachable !== layout.usable && this.keyed && this.#next(layout.usable) !== this.#index)
      this.#diversion = 'retry';
    if (this.#index >= 0 && (ramps !== undefined || config.loadFactor !== undefined)) this.#passOver();
    this.upstream = this.#index < 0 ? undefined : upstreams[this.#index];
  }

  /** Step 2. */
  #next(left: Uint8Array): number {
    const { layout, rotation } = this.#from;
    const hash = this.keyed ? this.hashFor(layout) : this.#session?.standIn;
    return hash === undefined ? rotation.next(left) : layout.placement.owner(hash, left);
  }

  /** Steps 3 and 4. If nobody is left, the bound on load comes before the ramp, and a request before either. */
  #passOver(): void {
    const { layout, ramps } = this.#from;
    const hash = this.keyed ? this.hashFor(layout) : (this.#session?.standIn ?? Math.random() * HASH_SPACE);
    let time = ramps === undefined ? 0 : steadyNow();
    let left = this.#left;
    let cold = -1;
    let diversion: Diversion | undefined;
    for (let index = this.#index; index >= 0; index = this.#next(left)) {
      if (ramps !== undefined && !ramps.takes(index, hash, time)) {
        // Other newcomers are judged as of this one's start, or the key would stop at one of them on its way here.
        time = Math.min(time, ramps.startOf(index));
        diversion ??= 'slow_start';
        if (cold < 0 && this.#hasRoom(index)) cold = index;
      } else if (this.#hasRoom(index)) {
        this.#divert(index, diversion);
        return;
      } else {
        diversion ??= 'load';
      }
      left = left === this.#left ? left.slice() : left;
      left[index] = 0;
    }
    if (cold >= 0 && cold !== this.#index) this.#divert(cold, diversion);
  }

  #divert(index: number, diversion: Diversion | undefined): void {
    this.#index = index;
    this.#diversion ??= diversion;
  }

  #hasRoom(index: number): boolean {
    const { config, layout, counters, upstreams, usableWeight } = this.#from;
    if (config.loadFactor === undefined) return true;
    // On a retry, this request is already among those in flight.
    const total = counters.inFlight + (this.#failed === undefined ? 1 : 0);
    const due = (config.loadFactor * total * layout.placement.members[index].weight) / usableWeight;
    return upstreams[index].counters.inFlight < Math.ceil(due - 1e-9);
  }

  /** Ties the session to the upstream that answered, with any key that the response gives the client. */
  #settle(session: Session, head: ResponseHead): Promise<void> | undefined {
    const { counters, sessions } = this.pool;
    const { id, tag } = this.upstream as Upstream;
    const renewed = sessions?.readNewKey(head, key) === true && this.#isNew(key);
    if (this.#standing === 'away' && !renewed) return undefined;
    if (this.keyed) counters.keys.hold(this.#murmur, this.#crc, tag);
    if (renewed) counters.keys.hold(murmur3(key.bytes, key.start, key.end), crc32(key.bytes, key.start, key.end), tag);
    else if (session.visitor !== undefined) counters.keys.hold(session.visitor, tag, tag);
    const learnt = renewed ? session.learn(key, id) : undefined;
    if (this.#standing === 'lost' || this.#standing === 'away') counters.counts.sessionsMoved++;
    const settled = session.settle(head, id);
    return learnt && settled ? learnt.then(() => settled) : (learnt ?? settled);
  }

  #isNew({ bytes, start, end }: Span): boolean {
    return !this.keyed || murmur3(bytes, start, end) !== this.#murmur || crc32(bytes, start, end) !== this.#crc;
  }
}
