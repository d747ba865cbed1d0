/** The least time between a look-up and one that failures prompt. */
const SOONEST_MS = 250;

/** The timer of a series of look-ups, which failures can bring forward. */
export class Schedule {
  #timer: NodeJS.Timeout | undefined;
  #dueAt = 0;
  #endedAt = 0;
  #hurried = false;
  #stopped = false;
  readonly #lookUp: (hurried: boolean) => void;

  constructor(lookUp: (hurried: boolean) => void) {
    this.#lookUp = lookUp;
  }

  get stopped(): boolean {
    return this.#stopped;
  }

  /** A look-up has ended. */
  next(wait: number): void {
    this.#endedAt = performance.now();
    this.#set(this.#endedAt + (this.#hurried ? Math.min(wait, SOONEST_MS) : wait));
  }

  hurry(): void {
    this.#hurried = true;
    if (this.#timer !== undefined && this.#endedAt + SOONEST_MS < this.#dueAt) this.#set(this.#endedAt + SOONEST_MS);
  }

  stop(): void {
    this.#stopped = true;
    clearTimeout(this.#timer);
  }

  #set(dueAt: number): void {
    clearTimeout(this.#timer);
    if (this.#stopped) return;
    this.#dueAt = dueAt;
    const run = (): void => {
      const hurried = this.#hurried;
      this.#timer = undefined;
      this.#hurried = false;
      this.#lookUp(hurried);
    };
    this.#timer = setTimeout(run, Math.max(0, dueAt - performance.now()));
  }
}
