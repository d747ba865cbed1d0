import type { PoolConfig } from '../config/pool-schema.js';
import type { Contact } from '../net/contact.js';
import type { PreviousLayoutView, PreviousOwnerView } from '../routing/view.js';
import type { Health } from './health.js';
import { Watch } from './watch.js';

/** A previous owner's own checks come this often, so that one which recovers is not lost for its whole window. */
const RECHECK_MS = 1000;
/** With no checks, sessions would wait for ever for a host that has vanished. */
const SILENT_MS = 30_000;

interface Subject {
  readonly health: Health;
  standing: 'listed' | 'departed' | 'previous';
  /** For a previous owner: what the view says of it. */
  answers?: boolean;
  silent: boolean;
}

export interface DepartureEvents {
  /** It must get no more traffic. */
  onWrittenOff(id: string, cause: string): void;
  /** An upstream has stopped answering, or answers again. */
  onChange(): void;
}

/**
 * An address outlives its server. This follows the upstreams that get traffic without being listed, and alone decides
 * that one is gone. It follows the listed ones too, since a server may stop first and leave the list afterwards.
 */
export class Departures {
  readonly #subjects = new Map<string, Subject>();
  readonly #watch = new Watch();
  readonly #events: DepartureEvents;
  /** Whether the pool sends anything to upstreams that are not listed. */
  #lingers = false;
  /** Whether it has sessions, and no checks. */
  #unchecked = false;

  constructor(events: DepartureEvents) {
    this.#events = events;
  }

  /** Takes the pool's new members. Those that are missing have left. */
  update(config: PoolConfig, members: ReadonlyMap<string, { health: Health; departed: boolean }>): void {
    const lingered = this.#lingers;
    this.#lingers = Boolean(config.handoff || (config.affinity && config.discover));
    this.#unchecked = Boolean(config.affinity) && !config.health;
    this.#watch.timeout = config.health ? config.health.timeout : config.timeouts.connect;
    const interval = Math.max(RECHECK_MS, this.#subjects.size - members.size);
    const checks = config.health && { ...config.health, interval: Math.min(config.health.interval, interval) };
    let delay = 0;
    for (const [id, subject] of this.#subjects) {
      const { health } = subject;
      // Nobody has been watching for its return, so an old refusal proves nothing.
      if (this.#lingers && !lingered && health.up) health.presence.forget();
      if (members.get(id)?.health === health) continue;
      if (members.has(id) || !config.handoff) {
        this.#drop(id, subject);
        continue;
      }
      subject.standing = 'previous';
      health.presence.listedAt = Math.min(health.presence.listedAt, performance.now());
      health.flapping = undefined;
      health.configure(health.address, checks, delay++);
    }
    for (const [id, { health, departed }] of members) {
      const subject: Subject = { health, standing: departed ? 'departed' : 'listed', silent: false };
      this.#subjects.set(id, subject);
      health.onNews = () => this.#judge(id, subject);
      this.#judge(id, subject);
    }
  }

  /** Takes note of a request's failure to connect. */
  note(id: string, place: string, contact: Contact, cause: string): void {
    this.#subjects.get(id)?.health.note(place, contact, cause);
  }

  isSilent(id: string): boolean {
    return this.#subjects.get(id)?.silent === true;
  }

  /** Lets go of those that own nothing in any of these layouts, and returns the rest. */
  previousOwners(previousLayouts: readonly PreviousLayoutView[]): PreviousOwnerView[] {
    const owners = new Set(previousLayouts.flatMap(({ usable }) => usable));
    return [...this.#subjects].flatMap(([id, subject]) => {
      if (subject.standing !== 'previous') return [];
      subject.answers = answers(subject.health);
      if (owners.has(id)) this.#judge(id, subject);
      else this.#drop(id, subject);
      return this.#subjects.has(id) ? { id, address: subject.health.address, healthy: subject.answers } : [];
    });
  }

  close(): void {
    this.#watch.close();
    for (const [id, subject] of this.#subjects) this.#drop(id, subject);
  }

  #judge(id: string, subject: Subject): void {
    const { health } = subject;
    const unlisted = subject.standing !== 'listed';
    const cause = unlisted ? health.presence.whyGone : undefined;
    if (cause !== undefined) {
      this.#drop(id, subject);
      this.#events.onWrittenOff(id, cause);
      return;
    }
    if (unlisted || ((this.#lingers || this.#unchecked) && health.presence.doubtful))
      this.#watch.start(health, unlisted);
    else this.#watch.stop(health);
    const wasSilent = subject.silent;
    subject.silent = this.#unchecked && health.presence.failingFor >= SILENT_MS;
    if (subject.answers === !answers(health) || subject.silent !== wasSilent) this.#events.onChange();
  }

  #drop(id: string, { health }: Subject): void {
    this.#subjects.delete(id);
    this.#watch.stop(health);
    health.onNews = () => {};
    health.stop();
  }
}

/** A server that is shutting down says 503 to its check until the end, and that is when its objects are wanted. */
function answers({ up, status }: Health): boolean {
  return up || status === 503;
}
