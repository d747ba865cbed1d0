/** Resolves with `promise`, or with undefined once `ms` have passed. */
export function within<T>(ms: number, promise: Promise<T>): Promise<T | undefined> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(resolve, ms, undefined);
    promise.then(resolve, reject).finally(() => clearTimeout(timer));
  });
}

/** Runs a task one at a time. Requests made during a run share the single run that follows it. */
export class Coalescer {
  readonly #task: () => Promise<void>;
  #last: Promise<void> = Promise.resolve();
  #waiting: Promise<void> | undefined;

  constructor(task: () => Promise<void>) {
    this.#task = task;
  }

  /** Resolves when a run that began after this call has ended. */
  request(): Promise<void> {
    if (this.#waiting) return this.#waiting;
    const run = this.#last.then(() => {
      this.#waiting = undefined;
      return this.#task();
    });
    this.#waiting = run;
    this.#last = run.catch(() => {});
    return run;
  }

  /** Resolves when every run requested so far has ended. */
  get idle(): Promise<void> {
    return this.#last;
  }
}

/** Runs `work` on every item, at most `width` at a time. */
export async function inParallel<T>(
  items: readonly T[],
  width: number,
  work: (item: T) => Promise<void>,
): Promise<void> {
  let next = 0;
  const lane = async (): Promise<void> => {
    while (next < items.length) await work(items[next++]);
  };
  await Promise.all(Array.from({ length: Math.min(width, items.length) }, lane));
}

/** Runs tasks one after another, in the order given. */
export class Queue {
  #last: Promise<unknown> = Promise.resolve();

  run(task: () => Promise<void>): Promise<void> {
    const run = this.#last.then(task);
    this.#last = run.catch(() => {});
    return run;
  }
}
