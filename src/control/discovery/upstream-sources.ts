import { isIP } from 'node:net';
import { isDeepStrictEqual } from 'node:util';
import type { DnsConfig } from '../../config/dns-schema.js';
import type { PoolConfig, UpstreamConfig } from '../../config/pool-schema.js';
import { withTls } from '../../config/tls-schema.js';
import type { Logger } from '../../telemetry/log.js';
import { Discovery } from './discovery.js';
import { HostNames } from './host-names.js';

/** Who belongs in a pool under one config: those it lists, with their names resolved, and those that DNS lists. */
export class UpstreamSources {
  readonly discovery: Discovery | undefined;
  readonly names: HostNames | undefined;

  /** Look-ups whose settings are as in `earlier` carry on. */
  constructor(
    readonly config: PoolConfig,
    readonly dns: DnsConfig,
    earlier: UpstreamSources | undefined,
    log: Logger,
    onNews: () => void,
  ) {
    const { discover, upstreams } = config;
    const resolvers = discover?.resolvers ?? dns.resolvers;
    if (discover) {
      const settings = { ...discover, resolvers };
      const same = isDeepStrictEqual(earlier?.discovery?.config, settings);
      this.discovery = same
        ? earlier?.discovery
        : new Discovery(settings, earlier?.discovery?.found ?? [], log, onNews);
    }
    const names = [...new Set(upstreams.filter(isNamed).map(({ address }) => address.host))];
    if (names.length > 0) {
      const settings = { names, resolvers, interval: discover?.interval ?? dns.interval };
      const same = isDeepStrictEqual(earlier?.names?.config, settings);
      this.names = same ? earlier?.names : new HostNames(settings, earlier?.names, log, onNews);
    }
  }

  get asked(): Promise<unknown> {
    return Promise.all([this.discovery?.asked, this.names?.asked]);
  }

  get listed(): UpstreamConfig[] {
    return this.config.upstreams.map((upstream) => {
      const ips = isNamed(upstream) ? this.names?.ipsOf(upstream.address.host) : undefined;
      return ips ? { ...upstream, address: { ...upstream.address, ips } } : upstream;
    });
  }

  /** Where an id is both listed and discovered, the listed one counts. */
  get upstreams(): UpstreamConfig[] {
    const { listed } = this;
    const ids = new Set(listed.map(({ id }) => id));
    return [...listed, ...(this.discovery?.found.filter(({ id }) => !ids.has(id)) ?? [])].map((one) =>
      withTls(one, this.config.tls),
    );
  }

  /** When each id was last known to be listed. The config holds until it is replaced, and DNS may change at any time. */
  get listedAt(): Map<string, number> {
    const listed = this.config.upstreams.map(({ id }) => [id, Number.POSITIVE_INFINITY] as const);
    return new Map([...(this.discovery?.listedAt ?? []), ...listed]);
  }

  /** An upstream cannot be reached, and may have moved. */
  hurry(): void {
    this.discovery?.schedule.hurry();
    this.names?.schedule.hurry();
  }

  /** Stops the look-ups that `successor` has not taken over. */
  stop(successor?: UpstreamSources): void {
    if (this.discovery !== successor?.discovery) this.discovery?.stop();
    if (this.names !== successor?.names) this.names?.stop();
  }
}

function isNamed({ address }: UpstreamConfig): boolean {
  return !address.path && !isIP(address.host);
}
