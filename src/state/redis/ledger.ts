import type { Ledger, Page, Swap, Swapped } from '../ledger.js';
import { ledgerKeys } from './format.js';
import type { Client, RedisLink } from './link.js';

const PAGE = 200;

export class RedisLedger implements Ledger {
  readonly #link: RedisLink;
  readonly #keys: string[];
  #seen = { epoch: 0, version: 0 };
  /** Redis's time less `performance.now()`. It errs towards the past, by the time that an answer takes. */
  #offset = Date.now() - performance.now();

  constructor(link: RedisLink, pool: string) {
    this.#link = link;
    this.#keys = ledgerKeys(link.prefix, pool);
  }

  now(): number {
    return Math.round(performance.now() + this.#offset);
  }

  async swap({ name, from, to, shelf, stamp = '' }: Swap): Promise<Swapped | undefined> {
    const seen = this.#seen;
    const answer = await this.#ask((client) =>
      client.ledger(...this.#keys, seen.epoch, seen.version, name, from, to, shelf[0], stamp),
    );
    if (answer === undefined) return undefined;
    const [outcome, text, newStamp, epoch, version, owed, now] = answer;
    if (outcome === 'refused') return void this.#link.refused(this.#keys[0], text);
    this.#offset = now - performance.now();
    if (epoch > this.#seen.epoch || (epoch === this.#seen.epoch && version > this.#seen.version))
      this.#seen = { epoch, version };
    return { outcome, text: outcome === 'swapped' ? to : text, stamp: newStamp, epoch, owed };
  }

  async *scan(): AsyncGenerator<Page | undefined> {
    let cursor = '0';
    do {
      const answer = await this.#ask((client) => client.hscan(this.#keys[0], cursor, 'COUNT', PAGE));
      if (answer === undefined) return yield undefined;
      const [next, flat] = answer;
      const records: [string, string][] = [];
      for (let at = 0; at < flat.length; at += 2)
        if (flat[at][0] !== '=' && flat[at + 1][0] !== 'p') records.push([flat[at], flat[at + 1].slice(1)]);
      yield { records };
      cursor = next;
    } while (cursor !== '0');
  }

  async #ask<T>(call: (client: Client) => Promise<T>): Promise<T | undefined> {
    return (await this.#link.runEach([this.#keys[0]], call))[0];
  }
}
