// A thread's entry point. Parsing a large file in one go would hold up the relay for a tenth of a second or more.
import { parentPort, workerData } from 'node:worker_threads';
import { ConfigError, type Problem } from './errors.js';
import { type ParsedFile, parseFile } from './parse.js';

export type Parsed = ParsedFile | { readonly problems: readonly Problem[] };

function parse(): Parsed {
  try {
    return parseFile(workerData.text, workerData.file, workerData.env);
  } catch (error) {
    if (!(error instanceof ConfigError)) throw error;
    return { problems: error.problems };
  }
}

parentPort?.postMessage(parse());
