import { mix } from '../../placement/hashes.js';

const SLOTS = 4096;
const QUIET_MS = 2000;
const USUAL_BURST = 16;
const LONGEST_BURST = 64;

interface Burst {
  visitor: number;
  last: number;
  number: number;
  size: number;
  answered: number;
}

/**
 * A browser may send several requests before it has any cookie, and they must meet on one upstream. So they are placed by
 * a hash of the client, which any instance would compute. A crowd that looks like one client gets a new hash every so often.
 */
export class FirstVisits {
  readonly #bursts: (Burst | undefined)[] = Array.from({ length: SLOTS });

  hashFor(visitor: number): number {
    const now = performance.now();
    let burst = this.#bursts[visitor % SLOTS];
    if (burst?.visitor !== visitor || now - burst.last > QUIET_MS) {
      burst = { visitor, last: now, number: 0, size: 0, answered: 0 };
      this.#bursts[visitor % SLOTS] = burst;
    }
    if (burst.size >= (burst.answered >= burst.size ? USUAL_BURST : LONGEST_BURST)) {
      burst.number++;
      burst.size = burst.answered = 0;
    }
    burst.last = now;
    burst.size++;
    return mix(visitor + Math.imul(burst.number, 0x9e3779b9));
  }

  answered(visitor: number): void {
    const burst = this.#bursts[visitor % SLOTS];
    if (burst?.visitor === visitor) burst.answered++;
  }
}
