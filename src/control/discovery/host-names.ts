import type { DnsConfig } from '../../config/dns-schema.js';
import { Resolver } from '../../net/resolver.js';
import type { Logger } from '../../telemetry/log.js';
import { inParallel } from '../../util/async.js';
import { messageOf } from '../../util/errors.js';
import { addressesOf, PARALLEL_QUERIES, pauseAfter } from './dns.js';
import { Schedule } from './schedule.js';

/** Keeps the addresses of some host names up to date, so that no request waits for DNS or fails with it. */
export class HostNames {
  /** Resolves after the first round of look-ups, whatever came of it. */
  readonly asked: Promise<void>;
  readonly schedule = new Schedule(() => this.#lookUp());
  readonly #ips = new Map<string, readonly string[]>();
  readonly #failing = new Set<string>();
  readonly #resolver: Resolver | undefined;
  readonly #log: Logger;
  readonly #onChange: () => void;
  #failedRounds = 0;

  constructor(
    readonly config: DnsConfig & { readonly names: readonly string[] },
    earlier: HostNames | undefined,
    log: Logger,
    onChange: () => void,
  ) {
    this.#resolver = config.resolvers && new Resolver(config.resolvers);
    this.#log = log;
    this.#onChange = onChange;
    for (const name of config.names) {
      const ips = earlier?.ipsOf(name);
      if (ips?.length) this.#ips.set(name, ips);
    }
    this.asked = this.#lookUp();
  }

  /** A name that has not resolved yet is left to the system at each connection, unless other servers were asked for. */
  ipsOf(name: string): readonly string[] | undefined {
    return this.#ips.get(name) ?? (this.#resolver ? [] : undefined);
  }

  stop(): void {
    this.schedule.stop();
    this.#resolver?.cancel();
  }

  async #lookUp(): Promise<void> {
    let changed = false;
    await inParallel(this.config.names, PARALLEL_QUERIES, async (name) => {
      if (this.schedule.stopped) return;
      try {
        const ips = await addressesOf(name, name === 'localhost' ? undefined : this.#resolver);
        changed ||= ips.join() !== this.#ips.get(name)?.join();
        this.#ips.set(name, ips);
        this.#failing.delete(name);
      } catch (error) {
        if (!this.#failing.has(name) && !this.schedule.stopped)
          this.#log.warn({ name, cause: messageOf(error) }, 'a host name does not resolve');
        this.#failing.add(name);
      }
    });
    if (this.schedule.stopped) return;
    this.#failedRounds = this.#failing.size > 0 ? this.#failedRounds + 1 : 0;
    this.schedule.next(pauseAfter(this.#failedRounds, this.config.interval));
    if (changed) this.#onChange();
  }
}
