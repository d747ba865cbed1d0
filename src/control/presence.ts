import type { Contact } from '../net/contact.js';

/** A full TCP listen queue looks just like a host that has vanished, except that it passes. */
const SILENCE_MS = 5000;

/** What connections have shown about whether one server is still at its address. */
export class Presence {
  /** When it was last known to be listed. Whatever accepts connections after that may be another server. */
  listedAt = Number.POSITIVE_INFINITY;
  /** How often it has begun to refuse connections. */
  lapses = 0;
  #failures = 0;
  #firstFailureAt = 0;
  #loss: { cause: string; at: number; acceptedSince: boolean } | undefined;

  /** Whether the latest connection failed. */
  get doubtful(): boolean {
    return this.#failures > 0;
  }

  /** For how long every connection has failed. */
  get failingFor(): number {
    return this.doubtful ? performance.now() - this.#firstFailureAt : 0;
  }

  /** Why the server is taken to have gone, if it is. */
  get whyGone(): string | undefined {
    const loss = this.#loss;
    return loss && (!loss.acceptedSince || loss.at >= this.listedAt) ? loss.cause : undefined;
  }

  note(contact: Contact, cause: string, fall: number): void {
    if (contact === 'present') {
      this.#failures = 0;
      if (this.#loss) this.#loss.acceptedSince = true;
      return;
    }
    const at = performance.now();
    if (contact === 'absent' && (!this.#loss || this.#loss.acceptedSince)) this.lapses++;
    if (this.#failures++ === 0) this.#firstFailureAt = at;
    if (contact === 'absent' || (this.#failures >= fall && at - this.#firstFailureAt >= SILENCE_MS))
      this.#loss = { cause, at, acceptedSince: false };
  }

  forget(): void {
    this.#failures = 0;
    this.#loss = undefined;
  }
}
