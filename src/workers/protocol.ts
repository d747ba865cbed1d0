import type { Socket } from 'node:net';
import type { Fate, ReadPlan, Refusal, WriteGrant, WriteRequest } from '../routing/keeper.js';
import type { FailedAttempt } from '../routing/outcomes.js';
import type { View } from '../routing/view.js';
import type { PinAnswer, PinRequest } from '../state/cached-pins.js';
import type { Digest } from '../state/state.js';
import type { Counts } from './counts.js';

/** What the primary can ask of a worker. */
export interface WorkerCalls {
  /** Each of these hands in its counts before it answers. */
  apply(view: View): Promise<void>;
  collect(): void;
  close(grace: number): Promise<number>;
  /** `index` is the listener's place in `listen`. */
  accept(index: number, socket: Socket): void;
  /** Its answer shows that all earlier calls have arrived, or never will. */
  ping(): void;
  ticketKey(key: Buffer): void;
  /** The resident size of the proxy's other processes. */
  memoryElsewhere(bytes: number): void;
  drain(): void;
  moved(pool: string, digest: Digest, id: string): void;
}

/** A pool's `Keeper`, which is in the primary. */
export interface KeeperCalls {
  planRead(pool: string, target: string): Promise<ReadPlan>;
  locate(pool: string, target: string, basis: string, missed: readonly string[]): Promise<ReadPlan | Refusal>;
  suspect(pool: string, target: string): void;
  beginWrite(pool: string, request: WriteRequest): Promise<WriteGrant | Refusal>;
  fate(ticket: string, place: string, fate: Fate): void;
  confirm(ticket: string): Promise<Refusal | undefined>;
  endWrite(ticket: string): void;
  /** The tickets that it still has a use for. */
  writing(tickets: readonly string[]): void;
}

/** What a worker can ask of the primary. */
export interface PrimaryCalls extends KeeperCalls {
  hello(): void;
  /** `full` says that it would turn the next connection away. */
  accepted(full: boolean): void;
  counts(counts: Counts, full: boolean): void;
  resident(bytes: number): void;
  /** Triples of a key's two hashes and its holder's tag, which is 0 for a key that was merely seen. */
  keys(pool: string, triples: Uint32Array): void;
  failedAttempt(pool: string, id: string, attempt: FailedAttempt): void;
  /** One process groups the first visits, since a browser's connections reach several workers. */
  visit(pool: string, visitor: number, offered: string, spread: boolean): string;
  visited(pool: string, visitor: number): void;
  pin(pool: string, requests: readonly PinRequest[]): Promise<PinAnswer[]>;
  /** It answers once the workers have the view that results. */
  catchUp(): Promise<boolean>;
}
