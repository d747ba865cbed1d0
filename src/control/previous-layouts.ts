import type { PoolConfig } from '../config/pool-schema.js';
import { effectiveSignature } from '../placement/algorithms.js';
import { steadyNow } from '../routing/slow-start.js';
import { type MemberView, type PreviousLayoutView, usableIds } from '../routing/view.js';

const MAX_KEPT = 16;

/** The effective rings that a pool has had within its handoff window. */
export class PreviousLayouts {
  #current: { signature: string; key: string; layout: Omit<PreviousLayoutView, 'until'> } | undefined;
  #past: { signature: string; layout: PreviousLayoutView }[] = [];
  #timer: NodeJS.Timeout | undefined;
  readonly #onEnd: () => void;

  constructor(onEnd: () => void) {
    this.#onEnd = onEnd;
  }

  /** Takes the members that are about to be in force, and returns the earlier rings, newest first. */
  advance(config: PoolConfig, members: readonly MemberView[]): PreviousLayoutView[] {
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
      layout: { options: { algorithm, vnodes, tableSize }, members, usable: [...usable] },
    };

    // Under another key source, an earlier ring says nothing about where a request's object was.
    if (!handoff || last?.key !== key) this.#past = [];
    else
      this.#past.unshift({
        signature: last.signature,
        layout: { ...last.layout, until: now + slowStart + handoff.window },
      });
    this.#past = this.#past
      .filter((past) => past.signature !== signature && past.layout.until > now)
      .slice(0, MAX_KEPT);

    this.stop();
    const firstEnd = Math.min(...this.#past.map(({ layout }) => layout.until));
    if (this.#past.length > 0) this.#timer = setTimeout(this.#onEnd, Math.min(firstEnd - now + 1, 2 ** 30)).unref();
    return this.#past.map(({ layout }) => layout);
  }

  stop(): void {
    clearTimeout(this.#timer);
  }
}
