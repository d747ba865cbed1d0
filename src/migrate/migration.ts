import { inParallel } from '../util/async.js';
import { messageOf } from '../util/errors.js';
import type { Copier } from './copier.js';
import type { Locator } from './locator.js';
import type { Move } from './moves.js';

/** Works through moves, a few at a time. A key that goes to two upstreams counts as two copies. */
export class Migration {
  keysDone = 0;
  copied = 0;
  /** Copies that the destination already had. */
  present = 0;
  /** Keys that no old holder has. */
  readonly absent = new Set<string>();
  readonly failed: { key: string; to: string; error: string }[] = [];
  readonly #copier: Copier;
  readonly #locate: Locator;

  constructor(copier: Copier, locate: Locator) {
    this.#copier = copier;
    this.#locate = locate;
  }

  run(moves: readonly Move[], concurrency: number): Promise<void> {
    return inParallel(moves, concurrency, (move) => this.#move(move));
  }

  async #move({ key, from, to }: Move): Promise<void> {
    for (const target of to) {
      try {
        const outcome = await this.#copier.copy(this.#locate(key), from, target);
        if (outcome === 'absent') this.absent.add(key);
        else this[outcome]++;
      } catch (error) {
        this.failed.push({ key, to: target.id, error: messageOf(error) });
      }
    }
    this.keysDone++;
  }
}
