/** Runs so many tasks at once. A task must not reject. */
export class Lanes {
  readonly #running = new Set<Promise<void>>();
  readonly #width: number;
  #onRoom = (): void => {};

  constructor(width: number) {
    this.#width = width;
  }

  /** Resolves once the task has begun. Calls must not overlap. */
  async start(task: () => Promise<void>): Promise<void> {
    if (this.#running.size >= this.#width)
      await new Promise<void>((resolve) => {
        this.#onRoom = resolve;
      });
    const running: Promise<void> = task().finally(() => {
      this.#running.delete(running);
      this.#onRoom();
    });
    this.#running.add(running);
  }

  /** Resolves when those that have begun are over. */
  async idle(): Promise<void> {
    await Promise.all(this.#running);
  }
}
