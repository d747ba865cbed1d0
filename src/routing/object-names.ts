// What a rebalancer asks of the names of objects.
import { randomBytes } from 'node:crypto';

/**
 * How many folders deep a listing goes. Linux follows 40 symbolic links in a path. Past that a loop seems to end, having
 * shown each object under 40 names.
 */
export const MOST_FOLDERS = 32;

/** For a test object, or a mark. */
export function probeName(bytes = randomBytes(8)): string {
  return `ringway-probe-${bytes.toString('hex', 0, 8)}`;
}

export function isProbe(target: string): boolean {
  return /\/ringway-probe-[\da-f]{16}$/.test(target);
}
