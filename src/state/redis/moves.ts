import { setTimeout as sleep } from 'node:timers/promises';
import { encodeDigest, UNSEEN_MS } from './format.js';
import type { Herald } from './pins.js';

const PER_BEAT = 2000;
/** Further moves reach the other instances when they next refresh the pin. */
const MOST_UNSENT = 100_000;
const POLL_MS = 50;

type Move = [pool: string, digest: string, id: string, movedAt: number];

/** The pins that this instance has moved, on their way to the others. */
export class Moves {
  readonly #sync: () => Promise<boolean>;
  readonly #unsent: Move[] = [];
  /** By Redis's clock: this instance's last heartbeat, and that of the other that has been silent longest. */
  #beatAt = 0;
  #slowest = 0;
  #poll: Promise<boolean> | undefined;

  /** `sync` sends a heartbeat, and says whether it got through. */
  constructor(sync: () => Promise<boolean>) {
    this.#sync = sync;
  }

  heraldOf(pool: string): Herald {
    return {
      add: (digest, id, movedAt) => {
        if (this.#unsent.length < MOST_UNSENT) this.#unsent.push([pool, encodeDigest(digest), id, movedAt]);
      },
      spread: () => this.#spread(),
    };
  }

  /** What the next heartbeat is to carry. */
  next(by: string): { count: number; text: string } {
    const moves = this.#unsent.slice(0, PER_BEAT);
    const batch = { by, moves: moves.map((move) => move.slice(0, 3)), at: moves.map((move) => move[3]) };
    return { count: moves.length, text: JSON.stringify(batch) };
  }

  sent(count: number, beatAt: number, slowest: number): void {
    this.#unsent.splice(0, count);
    this.#beatAt = beatAt;
    this.#slowest = slowest;
  }

  /** An instance has heard of a move once it has sent a later heartbeat. */
  async #spread(): Promise<void> {
    let inTouch = await this.#sync();
    const [sentAt, deadline] = [this.#beatAt, performance.now() + UNSEEN_MS];
    while (inTouch && this.#slowest <= sentAt && performance.now() < deadline) {
      this.#poll ??= sleep(POLL_MS).then(() => {
        this.#poll = undefined;
        return this.#sync();
      });
      inTouch = await this.#poll;
    }
  }
}
