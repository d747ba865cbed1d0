import { isDeepStrictEqual } from 'node:util';
import type { DiscoverConfig } from '../../config/dns-schema.js';
import type { UpstreamConfig } from '../../config/pool-schema.js';
import { placeOf } from '../../net/contact.js';
import { Resolver } from '../../net/resolver.js';
import { MAX_MEMBERS } from '../../placement/algorithms.js';
import type { Logger } from '../../telemetry/log.js';
import { messageOf } from '../../util/errors.js';
import { discover, pauseAfter, sortedById } from './dns.js';
import { Schedule } from './schedule.js';

/** An answer that never stops changing is used after this many settling times. */
const MOST_SETTLES = 10;
const SEVERAL_PORTS = {
  unset: 'an SRV target has several ports, which renames it and moves its keys; set discover.id',
  target: 'an SRV target has several ports, and discover.id: target uses only one',
};

/** Follows one DNS name, and keeps its last good list. */
export class Discovery {
  /** Resolves after the first look-up, whatever came of it. */
  readonly asked: Promise<void>;
  readonly schedule = new Schedule((hurried) => this.#lookUp(this.config.settle, hurried));
  /** Those in the latest good answer, settled or not, and those that linger, with when each was last listed. */
  #seen = new Map<string, { upstream: UpstreamConfig; at: number }>();
  #answeredAt = 0;
  #resolver: Resolver;
  readonly #log: Logger;
  readonly #onLookUp: () => void;
  #unsettled: { list: UpstreamConfig[]; since: number; began: number } | undefined;
  #failures = 0;
  #warned = false;

  constructor(
    readonly config: DiscoverConfig,
    public found: readonly UpstreamConfig[],
    log: Logger,
    onLookUp: () => void,
  ) {
    this.#resolver = new Resolver(config.resolvers);
    this.#log = log;
    this.#onLookUp = onLookUp;
    this.asked = this.#lookUp(0, false);
  }

  get listedAt(): Map<string, number> {
    return new Map([...this.#seen].map(([id, { at }]) => [id, at]));
  }

  /** Lets go of each upstream that lingers and that `isUnfit`. */
  endLingering(isUnfit: (id: string) => boolean): void {
    const ended = new Set([...this.#seen].flatMap(([id, { at }]) => (at < this.#answeredAt && isUnfit(id) ? id : [])));
    for (const id of ended) this.#seen.delete(id);
    if (ended.size > 0) this.found = this.found.filter(({ id }) => !ended.has(id));
  }

  stop(): void {
    this.schedule.stop();
    this.#resolver.cancel();
  }

  async #lookUp(settle: number, hurried: boolean): Promise<void> {
    const { config } = this;
    const { dns, interval } = config;
    try {
      const askedAt = performance.now();
      const onSeveralPorts = (target: string): void => this.#warn(target);
      const answer = await discover({ config, resolver: this.#resolver, known: this.found, onSeveralPorts });
      // When requests fail and nothing of the old list is left, there is nothing to gain by waiting.
      const places = new Set(answer.map(({ address }) => placeOf(address)));
      const urgent = hurried && !this.found.some(({ address }) => places.has(placeOf(address)));
      this.#take(this.#withLingering(answer, askedAt), urgent ? 0 : settle);
      if (this.#failures > 0) this.#log.info({ dns }, 'discovery works again');
      this.#failures = 0;
    } catch (error) {
      if (this.schedule.stopped) return;
      if (this.#failures++ === 0)
        this.#log.warn({ dns, cause: messageOf(error), kept: this.found.length }, 'discovery failed');
      // One that was made with no descriptor to read the system's settings has no servers.
      this.#resolver = new Resolver(config.resolvers);
      this.#unsettled = undefined;
    }
    if (this.schedule.stopped) return;
    this.schedule.next(this.#unsettled ? Math.min(interval, config.settle) : pauseAfter(this.#failures, interval));
    this.#onLookUp();
  }

  #withLingering(answer: readonly UpstreamConfig[], askedAt: number): UpstreamConfig[] {
    const seen = new Map(answer.map((upstream) => [upstream.id, { upstream, at: askedAt }]));
    for (const [id, earlier] of this.#seen)
      if (!seen.has(id) && askedAt - earlier.at < (this.config.linger ?? 0) && seen.size < MAX_MEMBERS)
        seen.set(id, earlier);
    this.#seen = seen;
    this.#answeredAt = askedAt;
    return sortedById([...seen.values()].map(({ upstream }) => upstream));
  }

  #warn(target: string): void {
    if (!this.#warned)
      this.#log.warn({ dns: this.config.dns, target }, SEVERAL_PORTS[this.config.id ? 'target' : 'unset']);
    this.#warned = true;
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
