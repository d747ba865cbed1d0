import { readdirSync, statSync } from 'node:fs';
import { keepKernelFile } from './kernel-files.js';

const OWN = '/proc/self/fd';
/** About what Node and the listeners hold. */
const USUAL_OTHERS = 32;
const MAX_RESERVE = 1024;

let readLimit: (() => number) | undefined;

/** How many descriptors this process may have. On Linux it follows `prlimit`. */
export function descriptorLimit(): number {
  if (readLimit === undefined) {
    const read = keepKernelFile('/proc/self/limits');
    const fixed = read() === '' ? reportedLimit() : undefined;
    readLimit = () => fixed ?? (Number(/^Max open files +(\d+)/m.exec(read())?.[1]) || Number.POSITIVE_INFINITY);
  }
  return readLimit();
}

function reportedLimit(): number {
  const report = process.report.getReport() as { userLimits?: { open_files?: { soft: unknown } } };
  return Number(report.userLimits?.open_files?.soft) || Number.POSITIVE_INFINITY;
}

/** For reloads, checks, DNS, Redis, the admin listener, and telling clients that they are refused. */
function reserveOf(limit: number): number {
  return Math.min(MAX_RESERVE, Math.max(16, Math.floor(limit / 8)));
}

/** How many busy connections a descriptor limit serves. */
export function connectionsServedBy(limit: number): number {
  return Math.max(0, Math.floor((limit - reserveOf(limit) - USUAL_OTHERS) / 2));
}

export function descriptorsFor(connections: number): number {
  return 2 * connections + MAX_RESERVE + USUAL_OTHERS;
}

export function adminConnections(): number {
  return reserveOf(descriptorLimit()) / 4;
}

/**
 * Shares out the descriptors, so that they never run out: at the limit Node drops new connections without a trace. New
 * clients are refused first, then new upstream connections, and the rest is kept for the control plane.
 */
export class Descriptors {
  limit = descriptorLimit();
  readonly #held: () => number;
  /** Those of the process that are not the relay's. */
  #others = USUAL_OTHERS;

  /** `held` gives the number of sockets that the relay has. */
  constructor(held: () => number) {
    this.#held = held;
    try {
      this.#others = readdirSync(OWN).length;
    } catch {}
  }

  /** How many refused clients may be waiting to read why. */
  get forRefusals(): number {
    return reserveOf(this.limit) / 2;
  }

  /** Whether the client that has just been accepted leaves enough for the requests of those before it. */
  get roomForClient(): boolean {
    return this.#leaves(Math.min(1024, this.limit / 5));
  }

  get roomForUpstream(): boolean {
    return this.#leaves(0);
  }

  /** `refusing` is how many refused clients are still connected. */
  refresh(refusing = 0): void {
    this.limit = descriptorLimit();
    // From Linux 6.2 on, the folder's size is the count. Listing it would take milliseconds, and a descriptor.
    const open = process.platform === 'linux' ? (statSync(OWN, { throwIfNoEntry: false })?.size ?? 0) : 0;
    if (open > 0) this.#others = Math.max(0, open - this.#held() - refusing);
  }

  #leaves(spare: number): boolean {
    return this.#held() + this.#others + spare < this.limit - reserveOf(this.limit);
  }
}
