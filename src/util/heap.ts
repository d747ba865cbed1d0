import { getHeapSpaceStatistics, getHeapStatistics, setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';

/** V8 doubles the size, so this stops it at 8 MiB. */
const LARGE_ENOUGH = 6 * 2 ** 20;
const CHECK_MS = 500;

/**
 * Keeps V8's young generation from growing under load by tens of megabytes, which buy next to no speed. Its maximum
 * cannot be set in a running process, so growth is turned off at the size that we want, and on again when an idle spell
 * has shrunk it. For a process that is ours alone, and whose owner has not set a size.
 */
export function capYoungGeneration(): void {
  if (/semi[-_]space/.test([...process.execArgv, process.env.NODE_OPTIONS].join(' '))) return;
  let capped = false;
  const check = (): void => {
    const space = getHeapSpaceStatistics().find(({ space_name }) => space_name === 'new_space');
    const large = space !== undefined && space.space_used_size + space.space_available_size >= LARGE_ENOUGH;
    if (large !== capped) setFlagsFromString(`--semi-space-growth-factor=${large ? 1 : 2}`);
    capped = large;
  };
  check();
  setInterval(check, CHECK_MS).unref();
}

/** The heap and the buffers that hang on it, garbage included. */
export function heapSize(): number {
  const { total_heap_size: heap, external_memory: buffers } = getHeapStatistics();
  return heap + buffers;
}

let collect: (() => void) | undefined = globalThis.gc;

export function collectGarbage(): void {
  if (collect === undefined) {
    // The flag gives the function to contexts that are made while it is set.
    setFlagsFromString('--expose-gc');
    collect = runInNewContext('gc') as () => void;
    setFlagsFromString('--no-expose-gc');
  }
  collect();
}
