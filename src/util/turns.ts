/** Lets one caller at a time have each name, in the order in which they ask. */
export class Turns {
  readonly #waiting = new Map<string, Set<() => void>>();

  /** Gives the function that ends the turn, which may be called twice, or nothing after `ms`. */
  async take(name: string, ms: number): Promise<(() => void) | undefined> {
    const ahead = this.#waiting.get(name);
    const queue = ahead ?? new Set();
    this.#waiting.set(name, queue);
    if (ahead && !(await waitIn(queue, ms))) return undefined;
    let ended = false;
    return () => {
      if (ended) return;
      ended = true;
      const [next] = queue;
      if (next) next();
      else this.#waiting.delete(name);
    };
  }
}

function waitIn(queue: Set<() => void>, ms: number): Promise<boolean> {
  return new Promise((resolve) => {
    const leave = (called = true): void => {
      clearTimeout(timer);
      queue.delete(leave);
      resolve(called);
    };
    const timer = setTimeout(leave, ms, false);
    queue.add(leave);
  });
}
