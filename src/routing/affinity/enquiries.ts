import { setTimeout as sleep } from 'node:timers/promises';
import { Coalescer } from '../../util/async.js';

/** How long a holder that nobody has heard of is waited for while the other instances cannot be asked. */
const UNKNOWN_MS = 5000;
const PAUSE_MS = 100;
const MOST_UNKNOWN = 1000;

/** Another process may know better than this one's view. Before a session moves, this asks. */
export class Enquiries {
  readonly #catchUp: () => Promise<boolean>;
  /** When each unknown holder was first asked about in vain. */
  readonly #doubtedAt = new Map<string, number>();
  #sure = true;
  #pause: Promise<void> | undefined;
  /** However many requests ask, one question is under way at a time. */
  readonly #asking = new Coalescer(async () => {
    this.#sure = await this.#catchUp();
    if (this.#sure) this.#doubtedAt.clear();
  });

  constructor(catchUp: () => Promise<boolean>) {
    this.#catchUp = catchUp;
  }

  /** Resolves when the view has the last word on a holder. `unknown` gives a name for it, if the view does not have it. */
  async ask(unknown: () => string | undefined): Promise<void> {
    const began = performance.now();
    for (;;) {
      await this.#asking.request();
      const name = this.#sure ? undefined : unknown();
      if (name === undefined) return;
      const since = Math.min(began, this.#doubtedAt.get(name) ?? began);
      if (this.#doubtedAt.size < MOST_UNKNOWN) this.#doubtedAt.set(name, since);
      if (performance.now() - since >= UNKNOWN_MS) return;
      this.#pause ??= sleep(PAUSE_MS).then(() => {
        this.#pause = undefined;
      });
      await this.#pause;
    }
  }
}
