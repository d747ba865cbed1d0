import { type CookieConfig, needsSecure } from '../../config/affinity-schema.js';
import { latin1, Span } from '../../http/bytes.js';
import { makePrivate } from '../../http/caching.js';
import { CookieReader } from '../../http/cookies.js';
import { Field } from '../../http/fields.js';
import type { RequestHead } from '../../http/request-head.js';
import type { ResponseHead } from '../../http/response-head.js';
import { murmur3 } from '../../placement/hashes.js';
import type { Client } from '../client.js';
import { cookieValue, isGenuine } from './cookie-value.js';
import { FirstVisits } from './first-visits.js';
import type { Affinity, Session } from './session.js';

const USER_AGENT = latin1('user-agent');
const found = new Span();

interface Ticket {
  readonly id: string;
  /** Whether the secret that now signs made it. */
  readonly current: boolean;
}

/** No upstream has an empty id. */
const REMOVED: Ticket = { id: '', current: false };

/** Affinity that the client carries. Every valid value is worked out beforehand, so a request costs one look-up. */
export class CookieAffinity implements Affinity {
  readonly visits = new FirstVisits();
  readonly #pool: string;
  readonly #config: CookieConfig;
  readonly #reader: CookieReader;
  readonly #tickets = new Map<string, Ticket>();
  /** Each id's value under each secret. */
  readonly #values = new Map<string, string[]>();

  constructor(pool: string, config: CookieConfig) {
    this.#pool = pool;
    this.#config = config;
    this.#reader = new CookieReader(config.name);
  }

  update(ids: readonly string[]): void {
    const wanted = new Set(ids);
    for (const [id, values] of this.#values) {
      if (wanted.delete(id)) continue;
      for (const value of values) this.#tickets.delete(value);
      this.#values.delete(id);
    }
    for (const id of wanted) {
      const values = this.#config.secret.map((secret) => cookieValue(secret, this.#pool, id));
      for (const value of values) this.#tickets.set(value, { id, current: value === values[0] });
      this.#values.set(id, values);
    }
  }

  open(head: RequestHead, client: Client, key: Span | undefined): Session {
    return new CookieSession(
      this,
      this.#ticketOf(head),
      key ? undefined : visitorOf(head, client),
      isHttps(head, client),
    );
  }

  /** Adds the cookie to a response, which no shared cache may then hand to other people. */
  issue(head: ResponseHead, id: string, https: boolean): void {
    const { name, secret, path, domain, maxAge, sameSite, httpOnly, secure } = this.#config;
    const parts = [
      `${name}=${this.#values.get(id)?.[0] ?? cookieValue(secret[0], this.#pool, id)}`,
      `Path=${path}`,
      domain && `Domain=${domain}`,
      maxAge && `Max-Age=${Math.round(maxAge / 1000)}`,
      `SameSite=${sameSite}`,
      httpOnly && 'HttpOnly',
      (secure ?? (https || needsSecure(this.#config))) && 'Secure',
    ];
    head.add('Set-Cookie', parts.filter(Boolean).join('; '));
    makePrivate(head);
  }

  #ticketOf(head: RequestHead): Ticket | undefined {
    if (!this.#reader.read(head, found)) return undefined;
    const value = found.toString();
    return this.#tickets.get(value) ?? (isGenuine(value, this.#config.secret, this.#pool) ? REMOVED : undefined);
  }
}

class CookieSession implements Session {
  readonly holder: string | undefined;
  #standIn: number | undefined;

  constructor(
    readonly affinity: CookieAffinity,
    readonly ticket: Ticket | undefined,
    readonly visitor: number | undefined,
    readonly https: boolean,
  ) {
    this.holder = ticket?.id;
  }

  get standIn(): number | undefined {
    if (this.visitor !== undefined) this.#standIn ??= this.affinity.visits.hashFor(this.visitor);
    return this.#standIn;
  }

  claim(id: string): string {
    return id;
  }

  settle(head: ResponseHead, id: string): undefined {
    if (id === this.holder && this.ticket?.current) return;
    if (this.visitor !== undefined && this.#standIn !== undefined) this.affinity.visits.answered(this.visitor);
    this.affinity.issue(head, id, this.https);
  }

  learn(): undefined {}
}

function visitorOf(head: RequestHead, client: Client): number {
  const address = client.ip(head);
  const seed = murmur3(address, 0, address.length);
  const agent = head.indexOfName(USER_AGENT);
  return agent < 0 ? seed : murmur3(head.bytes, head.valueStart(agent), head.valueEnd(agent), seed);
}

function isHttps(head: RequestHead, client: Client): boolean {
  const told = client.trusted && (head.present & Field.ForwardedProto) !== 0;
  return told ? /^https\b/i.test(head.list(Field.ForwardedProto)) : client.secure;
}
