import { type Address, formatAddress } from '../config/address.js';
import type { HealthConfig, PoolConfig } from '../config/pool-schema.js';
import { type Contact, siteOf } from '../net/contact.js';
import type { PreviousLayoutView, PreviousOwnerView } from '../routing/view.js';
import type { Published } from '../state/state.js';
import { Health } from './health.js';
import { Watch } from './watch.js';

/** A previous owner's own checks come this often, so that one which recovers is not lost for its whole window. */
const RECHECK_MS = 1000;
/** With no checks, sessions would wait for ever for a host that has vanished. */
const SILENT_MS = 30_000;

export type Standing = 'listed' | 'departed' | 'previous';

interface Subject {
  readonly server: Published;
  readonly health: Health;
  standing: Standing;
  /** For a previous owner: what the view says of it. */
  answers?: boolean;
  silent: boolean;
}

export interface DepartureEvents {
  /** It must get no more traffic. */
  onWrittenOff(server: Published, standing: Standing, cause: string): void;
  /** An upstream has stopped answering, or answers again. */
  onChange(): void;
}

/**
 * An address outlives its server. This follows the upstreams that get traffic without being listed, and alone decides
 * that one is gone. It follows the listed ones too, since a server may stop first and leave the list afterwards.
 */
export class Departures {
  /** The pool's members, by id. */
  #members = new Map<string, Subject>();
  /** Previous owners, by site, and by the ids that the view gives them. */
  readonly #previous = new Map<string, Subject>();
  #named = new Map<string, Subject>();
  #listedSites: ReadonlySet<string> = new Set();
  #checks: HealthConfig | false = false;
  readonly #watch = new Watch();
  readonly #events: DepartureEvents;
  /** Whether the pool sends anything to upstreams that are not listed. */
  #lingers = false;
  /** Whether it has sessions, and no checks. */
  #unchecked = false;

  constructor(events: DepartureEvents) {
    this.#events = events;
  }

  /** The upstreams and previous owners that are not known to have gone. */
  get present(): Published[] {
    const all = [...this.#members.values(), ...this.#previous.values()];
    return all.flatMap(({ server, health }) => (health.presence.whyGone === undefined ? server : []));
  }

  /** Call it before a member is given `address`, and `update` after. The store that it leaves is a previous owner. */
  move(id: string, address: Address): void {
    const member = this.#members.get(id);
    if (!member || siteOf(member.health.address) === siteOf(address)) return;
    const { presence, up, status } = member.health;
    const { health } = this.#follow(member.server, member.health.address);
    Object.assign(health, { up, status });
    if (presence.whyGone !== undefined) health.presence.note('absent', presence.whyGone, 1);
  }

  /** Takes over a previous owner on the word of another process. */
  inherit(server: Published, address: Address): void {
    if (this.#listedSites.has(siteOf(address)) || this.#previous.has(siteOf(address))) return;
    this.#retire(this.#follow(server, address), this.#previous.size);
  }

  /** Takes the pool's new members. Those that are missing have left. */
  update(config: PoolConfig, members: ReadonlyMap<string, { health: Health; published: Published }>): void {
    const lingered = this.#lingers;
    this.#lingers = Boolean(config.handoff || (config.affinity && config.discover));
    this.#unchecked = Boolean(config.affinity) && !config.health;
    this.#watch.timeout = config.health ? config.health.timeout : config.timeouts.connect;
    const before = [...this.#previous.values(), ...this.#members.values()];
    const interval = Math.max(RECHECK_MS, before.length - members.size);
    this.#checks = config.health && { ...config.health, interval: Math.min(config.health.interval, interval) };
    this.#listedSites = new Set(
      config.handoff ? [...members.values()].map(({ health }) => siteOf(health.address)) : [],
    );
    this.#members = new Map();
    this.#previous.clear();
    for (const subject of before) {
      const { health, server } = subject;
      // Nobody has been watching for its return, so an old refusal proves nothing.
      if (this.#lingers && !lingered && health.up) health.presence.forget();
      if (members.get(server.id)?.health === health) continue;
      const site = siteOf(health.address);
      if (!config.handoff || this.#listedSites.has(site) || this.#previous.has(site)) this.#release(subject);
      else this.#retire(subject, this.#previous.size);
    }
    for (const [id, { health, published }] of members) {
      const standing = published.dns === 'departed' ? 'departed' : 'listed';
      const subject: Subject = { server: published, health, standing, silent: false };
      this.#members.set(id, subject);
      health.onNews = () => this.#judge(subject);
      this.#judge(subject);
    }
  }

  /** Takes note of a request's failure to connect. */
  note(id: string, place: string, contact: Contact, cause: string): void {
    for (const subjects of [this.#members, this.#named]) subjects.get(id)?.health.note(place, contact, cause);
  }

  isSilent(id: string): boolean {
    return this.#members.get(id)?.silent === true;
  }

  /** Lets go of those that own nothing in any of these layouts, and returns the rest. */
  previousOwners(previousLayouts: readonly PreviousLayoutView[]): PreviousOwnerView[] {
    const owners = new Set<string>();
    for (const { members, usable } of previousLayouts) {
      const ids = new Set(usable);
      for (const { id, address } of members) if (ids.has(id)) owners.add(siteOf(address));
    }
    this.#named = new Map();
    return [...this.#previous].flatMap(([site, subject]) => {
      const { server, health } = subject;
      subject.answers = answers(health);
      if (owners.has(site)) this.#judge(subject);
      else this.#drop(subject);
      if (!this.#previous.has(site)) return [];
      const taken = this.#members.has(server.id) || this.#named.has(server.id);
      const id = taken ? `${server.id}@${formatAddress(health.address)}` : server.id;
      this.#named.set(id, subject);
      return { id, address: health.address, healthy: subject.answers };
    });
  }

  close(): void {
    this.#watch.close();
    for (const subject of [...this.#members.values(), ...this.#previous.values()]) this.#drop(subject);
  }

  /** It has been in use, so it starts out well. */
  #follow(server: Published, address: Address): Subject {
    const health = new Health(address, false, 0, () => {});
    const subject: Subject = { server, health, standing: 'previous', silent: false };
    health.onNews = () => this.#judge(subject);
    health.presence.listedAt = performance.now();
    this.#previous.set(siteOf(address), subject);
    return subject;
  }

  #retire(subject: Subject, delay: number): void {
    const { health } = subject;
    subject.standing = 'previous';
    this.#previous.set(siteOf(health.address), subject);
    health.presence.listedAt = Math.min(health.presence.listedAt, performance.now());
    health.flapping = undefined;
    // With no checks, nothing would bring back one that is down.
    health.up ||= !this.#checks;
    health.configure(health.address, this.#checks, delay);
  }

  #judge(subject: Subject): void {
    const { health } = subject;
    const unlisted = subject.standing !== 'listed';
    const cause = unlisted ? health.presence.whyGone : undefined;
    if (cause !== undefined) {
      this.#drop(subject);
      this.#events.onWrittenOff(subject.server, subject.standing, cause);
      return;
    }
    if (unlisted || ((this.#lingers || this.#unchecked) && health.presence.doubtful))
      this.#watch.start(health, unlisted);
    else this.#watch.stop(health);
    const wasSilent = subject.silent;
    subject.silent = this.#unchecked && health.presence.failingFor >= SILENT_MS;
    if (subject.answers === !answers(health) || subject.silent !== wasSilent) this.#events.onChange();
  }

  #drop(subject: Subject): void {
    if (subject.standing === 'previous') this.#previous.delete(siteOf(subject.health.address));
    else this.#members.delete(subject.server.id);
    this.#release(subject);
  }

  #release({ health }: Subject): void {
    this.#watch.stop(health);
    health.onNews = () => {};
    health.stop();
  }
}

/** A server that is shutting down says 503 to its check until the end, and that is when its objects are wanted. */
function answers({ up, status }: Health): boolean {
  return up || status === 503;
}
