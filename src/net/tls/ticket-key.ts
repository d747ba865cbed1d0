import { randomBytes } from 'node:crypto';

const CHECK_MS = 250;

/**
 * Makes a key for TLS session tickets now and whenever `lifetime()` has passed. Each is random, so none gives away the
 * traffic of an earlier one. Returns a function that stops it.
 */
export function rotateTicketKey(lifetime: () => number, use: (key: Buffer) => void): () => void {
  let madeAt = Number.NEGATIVE_INFINITY;
  const check = (): void => {
    if (performance.now() - madeAt < lifetime()) return;
    madeAt = performance.now();
    use(randomBytes(48));
  };
  check();
  const timer = setInterval(check, CHECK_MS).unref();
  return () => clearInterval(timer);
}
