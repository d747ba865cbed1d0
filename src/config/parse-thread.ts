// A thread's entry point. Parsing a large file in one go would hold up the relay for a tenth of a second or more.
import { serialize } from 'node:v8';
import { parentPort, workerData } from 'node:worker_threads';
import { ConfigError, type Problem } from './errors.js';
import { parseFile } from './parse.js';
import type { Config } from './schema.js';

/** The lines go as bytes: unpacking them takes longer than the config does, and they are seldom needed. */
export type Parsed =
  { readonly config: Config; readonly lines: Uint8Array } | { readonly problems: readonly Problem[] };

function parse(): Parsed {
  try {
    const { config, lines } = parseFile(workerData.text, workerData.file, workerData.env);
    return { config, lines: serialize(lines) };
  } catch (error) {
    if (!(error instanceof ConfigError)) throw error;
    return { problems: error.problems };
  }
}

parentPort?.postMessage(parse());
