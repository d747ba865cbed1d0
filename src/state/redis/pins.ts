import type { PinConfig } from '../../config/affinity-schema.js';
import type { Stalls } from '../../util/stalls.js';
import { backendTtl, CachedPins, type PinAnswer, type PinRequest } from '../cached-pins.js';
import type { Digest } from '../state.js';
import { upstreamId } from '../stored.js';
import { movedKey, pinKey } from './format.js';
import { type Client, isMidMove, type RedisLink } from './link.js';

const AUDITED = 50;
/** A Redis that evicts makes room for the pins that are written back by dropping others, so the pause grows. */
const AUDIT_PAUSE_MS = { least: 1000, most: 300_000 };

/** How moves reach the other instances. */
export interface Herald {
  add(digest: Digest, id: string, movedAt: number): void;
  spread(): Promise<void>;
}

/** One pool's pins, of which Redis keeps the record. */
export class RedisPins extends CachedPins {
  readonly #link: RedisLink;
  readonly #keyOf: (digest: Digest) => string;
  #audited: Iterator<Digest[], undefined> | undefined;
  #pause = AUDIT_PAUSE_MS.least;
  #repairedAt = Number.NEGATIVE_INFINITY;
  #busy = false;

  constructor(config: PinConfig, link: RedisLink, pool: string, herald: Herald, stalls: Stalls) {
    const keyOf = (digest: Digest): string => pinKey(link.prefix, pool, digest);
    const pin = async (client: Client, key: string, [digest, id, over, at = 0]: PinRequest): Promise<PinAnswer> => {
      const from = over === true ? '*' : over === undefined ? '' : `=${over}`;
      const args = [id, backendTtl(this.ttl), from, at] as const;
      const [outcome, text, movedAt] = await client
        .pin(key, movedKey(link.prefix, key), ...args)
        .catch((error) => (isMidMove(error) ? client.pin(key, key, ...args) : Promise.reject(error)));
      // Which of two moves is the newer must wait until the slot has arrived.
      if (outcome === 'unsure') return ['refused', id, at];
      if (outcome === 'refused') link.refused(key, text);
      if (outcome === 'taken') herald.add(digest, id, movedAt);
      return [outcome === 'taken' ? 'stored' : outcome, upstreamId.safeParse(text).data ?? id, movedAt];
    };
    super(config, {
      get available(): boolean {
        return link.available;
      },
      get stale(): boolean {
        return stalls.recent;
      },
      send: (requests) =>
        link.runEach(
          requests.map(([digest]) => keyOf(digest)),
          (client, key, at) => pin(client, key, requests[at]),
        ),
      spread: herald.spread,
    });
    this.#link = link;
    this.#keyOf = keyOf;
  }

  override configure(config: PinConfig): void {
    const longer = config.ttl > this.ttl;
    super.configure(config);
    // Idle pins would expire in Redis by the old ttl.
    if (longer) void this.resync(true);
  }

  /**
   * An instance has moved a pin. It is kept even if its session has not been here, so that it outlasts a Redis that goes
   * back in time. An instance of the first release gives no time.
   */
  hear(digest: Digest, id: string, movedAt?: number): void {
    const { table } = this;
    const known = table.find(digest);
    if (movedAt !== undefined && movedAt <= table.movedAt(known)) return;
    const entry = known || table.set(digest, id);
    table.markMoved(entry, movedAt ?? table.movedAt(entry) + 1);
    table.markShared(entry, true);
    this.moved(digest, id);
  }

  /** Call it about once a second while Redis is up. Nothing tells of an eviction, so it looks for a few pins in turn. */
  async repair(): Promise<void> {
    if (this.#busy) return;
    this.#busy = true;
    try {
      const lost = await this.#findsLoss();
      if (lost || this.owes) await this.resync(lost);
    } finally {
      this.#busy = false;
    }
  }

  async #findsLoss(): Promise<boolean> {
    const [quiet, { table }] = [performance.now() - this.#repairedAt, this];
    if (quiet < this.#pause) return false;
    this.#audited ??= table.batches(AUDITED, (entry) => table.sinceShared(entry) < table.ttl);
    const { value: digests = [], done } = this.#audited.next();
    if (done) this.#audited = undefined;
    const found = await this.#link.runEach(digests.map(this.#keyOf), (client, key) => client.exists(key));
    if (!found.includes(0)) return false;
    const { least, most } = AUDIT_PAUSE_MS;
    this.#pause = quiet > 2 * this.#pause + 10 * least ? least : Math.min(most, 2 * this.#pause);
    this.#repairedAt = performance.now();
    return true;
  }
}
