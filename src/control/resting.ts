const REST_MS = 5000;

/** Previous owners that could not be reached. They are left alone for a while, since each request would wait for them. */
export class Resting {
  readonly #timers = new Map<string, NodeJS.Timeout>();
  readonly #onChange: () => void;

  constructor(onChange: () => void) {
    this.#onChange = onChange;
  }

  /** It goes by place, so an upstream that moves is asked again at once. */
  has(place: string): boolean {
    return this.#timers.has(place);
  }

  add(place: string): void {
    if (this.has(place)) return;
    const end = (): void => {
      this.#timers.delete(place);
      this.#onChange();
    };
    this.#timers.set(place, setTimeout(end, REST_MS).unref());
    this.#onChange();
  }

  stop(): void {
    for (const timer of this.#timers.values()) clearTimeout(timer);
  }
}
