/**
 * Long work, written as a generator that yields every millisecond or so. A command runs it straight through;
 * a live proxy lets requests in between the steps.
 */
export type Steps<T> = Generator<void, T, void>;

export function finish<T>(steps: Steps<T>): T {
  for (;;) {
    const step = steps.next();
    if (step.done) return step.value;
  }
}

/** Calls `work` on consecutive parts of [0, count). The hot loop stays in a plain function, which V8 optimises. */
export function* inParts(count: number, size: number, work: (from: number, to: number) => void): Steps<void> {
  for (let from = 0; from < count; from += size) {
    work(from, Math.min(count, from + size));
    yield;
  }
}

/** For work that is short enough to need no pause of its own. */
export function* oneStep<T>(result: T): Steps<T> {
  yield;
  return result;
}
