import type { Address } from '../config/address.js';
import type { PinConfig } from '../config/affinity-schema.js';
import type { PoolConfig } from '../config/pool-schema.js';
import type { Config } from '../config/schema.js';
import type { Span } from '../http/bytes.js';
import type { ResponseHead } from '../http/response-head.js';
import type { Layout } from '../placement/placement.js';
import type { PinStore } from '../store/store.js';
import type { KeyRecorder, PoolTally, Tally } from '../telemetry/tally.js';
import type { Affinity } from './affinity/session.js';
import type { ConnectFailure } from './contact.js';
import type { Handoff } from './handoff.js';
import type { KeyReader } from './key.js';
import type { ForwardingPolicy } from './peer.js';
import type { Rotation } from './rotation.js';
import type { Routes } from './routes.js';
import type { Ramps } from './slow-start.js';
import type { PoolView } from './view.js';

/** One server. The object lasts as long as its id and address do, and pooled connections are filed under it. */
export interface Upstream {
  readonly id: string;
  readonly tag: number;
  readonly address: Address;
  readonly authority: string;
  readonly tally: Tally;
  /** Its address may be another server's by now. It is never unset, and stops requests that hold an older snapshot. */
  gone: boolean;
}

/** What a finished request is recorded under. A long response holds this, and so lets go of the snapshot. */
export interface PoolAccount {
  readonly name: string;
  readonly tally: PoolTally;
  /** Which of "path", "host" and "ip" are part of the key, and so stay out of the log. */
  readonly keyParts: ReadonlySet<string>;
}

interface SessionRules {
  readonly affinity: Affinity;
  /** The index of each upstream that can keep its sessions, by id. Draining ones are among them. */
  readonly holders: ReadonlyMap<string, number>;
  readNewKey(head: ResponseHead, key: Span): boolean;
}

export interface PoolSnapshot {
  readonly name: string;
  readonly config: PoolConfig;
  readonly view: PoolView;
  readonly layout: Layout;
  /** The layout's `usable`, less any that this replica cannot reach. Usually it is the same array. */
  readonly reachable: Uint8Array;
  /** In the order of the placement's members. */
  readonly upstreams: readonly Upstream[];
  readonly readKey: KeyReader;
  readonly rotation: Rotation;
  readonly usableWeight: number;
  readonly sessions: SessionRules | undefined;
  readonly handoff: Handoff | undefined;
  readonly ramps: Ramps | undefined;
  readonly tally: PoolTally;
  readonly account: PoolAccount;
  /** The snapshot of this pool that is in force by now, unless the pool has been removed. */
  latest(): PoolSnapshot | undefined;
  /** Tells the control plane that a connection could not be opened. A time-out has no `error`. */
  reportUnreachable(upstream: Upstream, cause: string, error?: Error): void;
}

/** Everything that a request needs to know. It is replaced whole and never changed. */
export interface Snapshot {
  readonly config: Config;
  readonly forwarding: ForwardingPolicy;
  readonly routes: Routes<PoolSnapshot>;
  readonly pools: ReadonlyMap<string, PoolSnapshot>;
}

/** What the data plane needs from the control plane. */
export interface RouterHost {
  keysOf(pool: string): KeyRecorder;
  pinsOf(pool: string, config: PinConfig): PinStore;
  unreachable(pool: string, id: string, failure: ConnectFailure): void;
}
