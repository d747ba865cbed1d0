import { output } from './output.js';

export interface Reader {
  /** Works through what it has read. It must not throw. */
  catchUp(): void;
}

const readers: Reader[] = [];

/**
 * Puts work off until the event loop has read from every socket that is ready. Reading all, then working on all, then
 * writing all takes much less CPU than going round the three for each message: a system call leaves the processor's
 * caches and predictors cold.
 */
export function inThisTurn(reader: Reader): void {
  if (readers.push(reader) === 1) setImmediate(finishTurn);
}

function finishTurn(): void {
  output.beginBatch();
  for (const reader of readers) reader.catchUp();
  readers.length = 0;
  output.endBatch();
}
