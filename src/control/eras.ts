import type { PoolConfig } from '../config/pool-schema.js';
import { effectiveSignature } from '../placement/algorithms.js';
import { steadyNow } from '../routing/slow-start.js';
import { type EraView, type MemberView, usableIds } from '../routing/view.js';

const MAX_ERAS = 16;

/** The effective rings that a pool has had within its handoff window. */
export class Eras {
  #current: { signature: string; key: string; era: Omit<EraView, 'until'> } | undefined;
  #past: { signature: string; era: EraView }[] = [];
  #timer: NodeJS.Timeout | undefined;
  readonly #onEnd: () => void;

  constructor(onEnd: () => void) {
    this.#onEnd = onEnd;
  }

  /** Takes the members that are about to be in force, and returns the earlier rings, newest first. */
  advance(config: PoolConfig, members: readonly MemberView[]): EraView[] {
    const { algorithm, vnodes, tableSize, handoff, slowStart = 0 } = config;
    const usable = usableIds(members, config.allDown);
    const signature = effectiveSignature(
      config,
      members,
      members.filter(({ id }) => usable.has(id)),
    );
    const [last, key, now] = [this.#current, JSON.stringify(config.key), steadyNow()];
    this.#current = {
      signature,
      key,
      era: { options: { algorithm, vnodes, tableSize }, members, usable: [...usable] },
    };

    // Under another key source, an earlier ring says nothing about where a request's object was.
    if (!handoff || last?.key !== key) this.#past = [];
    else
      this.#past.unshift({ signature: last.signature, era: { ...last.era, until: now + slowStart + handoff.window } });
    this.#past = this.#past.filter((past) => past.signature !== signature && past.era.until > now).slice(0, MAX_ERAS);

    this.stop();
    const firstEnd = Math.min(...this.#past.map(({ era }) => era.until));
    if (this.#past.length > 0) this.#timer = setTimeout(this.#onEnd, Math.min(firstEnd - now + 1, 2 ** 30)).unref();
    return this.#past.map(({ era }) => era);
  }

  stop(): void {
    clearTimeout(this.#timer);
  }
}
