import type { Resolver } from 'node:dns/promises';
import { isDeepStrictEqual } from 'node:util';
import type { DiscoverConfig } from '../../config/dns-schema.js';
import type { UpstreamConfig } from '../../config/pool-schema.js';
import type { Logger } from '../../telemetry/log.js';
import { messageOf } from '../../util/errors.js';
import { createResolver, discover, pauseAfter } from './dns.js';

/** An answer that never stops changing is used after this many settling times. */
const MOST_SETTLES = 10;

/** Follows one DNS name, and keeps its last good list. */
export class Discovery {
  /** Resolves after the first look-up, whatever came of it. */
  readonly asked: Promise<void>;
  /** The ids in the latest good answer, settled or not, with when it was asked for. */
  listedAt: ReadonlyMap<string, number> = new Map();
  #resolver: Resolver;
  readonly #log: Logger;
  readonly #onLookUp: () => void;
  #unsettled: { list: UpstreamConfig[]; since: number; began: number } | undefined;
  #failures = 0;
  #stopped = false;
  #timer: NodeJS.Timeout | undefined;

  constructor(
    readonly config: DiscoverConfig,
    public found: readonly UpstreamConfig[],
    log: Logger,
    onLookUp: () => void,
  ) {
    this.#resolver = createResolver(config.resolvers);
    this.#log = log;
    this.#onLookUp = onLookUp;
    this.asked = this.#lookUp(0);
  }

  stop(): void {
    this.#stopped = true;
    clearTimeout(this.#timer);
    this.#resolver.cancel();
  }

  async #lookUp(settle: number): Promise<void> {
    const { dns, interval } = this.config;
    try {
      const askedAt = performance.now();
      const list = await discover(this.config, this.#resolver, this.found);
      this.listedAt = new Map(list.map(({ id }) => [id, askedAt]));
      this.#take(list, settle);
      if (this.#failures > 0) this.#log.info({ dns }, 'discovery works again');
      this.#failures = 0;
    } catch (error) {
      if (this.#failures++ === 0 && !this.#stopped)
        this.#log.warn({ dns, cause: messageOf(error), kept: this.found.length }, 'discovery failed');
      // One that was made with no descriptor to read the system's settings has no servers.
      this.#resolver = createResolver(this.config.resolvers);
      this.#unsettled = undefined;
    }
    if (this.#stopped) return;
    const wait = this.#unsettled ? Math.min(interval, this.config.settle) : pauseAfter(this.#failures, interval);
    this.#timer = setTimeout(() => this.#lookUp(this.config.settle), wait);
    this.#onLookUp();
  }

  #take(list: UpstreamConfig[], settle: number): void {
    const [last, now] = [this.#unsettled, performance.now()];
    const since = last && isDeepStrictEqual(last.list, list) ? last.since : now;
    const began = last?.began ?? now;
    const settled = now - since >= settle || now - began >= settle * MOST_SETTLES;
    if (settled) this.found = list;
    this.#unsettled = settled || isDeepStrictEqual(list, this.found) ? undefined : { list, since, began };
  }
}
