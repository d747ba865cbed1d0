import { createReadStream } from 'node:fs';
import { buffer } from 'node:stream/consumers';
import { codeOf, messageOf } from '../util/errors.js';
import { decodeText, EncodingError } from '../util/text.js';
import { ConfigError } from './errors.js';
import type { Config } from './schema.js';
import { validateConfig } from './validate.js';
import { type Environment, readYaml } from './yaml.js';

export const MAX_CONFIG_BYTES = 1024 * 1024;

const READ_ERRORS: Record<string, string> = {
  ENOENT: 'no such file',
  EISDIR: 'this is a directory, not a file',
  EACCES: 'permission denied',
};

/** Reads and validates a config file. Throws a `ConfigError` that names file, line, field and cause. */
export async function loadConfig(file: string, env: Environment = process.env): Promise<Config> {
  let text: string;
  try {
    text = decodeText(await readSmallFile(file));
  } catch (error) {
    const line = error instanceof EncodingError ? error.line : undefined;
    throw new ConfigError(file, [{ path: [], line, message: messageOf(error) }]);
  }
  return parseConfig(text, file, env);
}

export function parseConfig(text: string, source = 'config', env: Environment = process.env): Config {
  const { data, lineOf } = readYaml(text, source, env);
  try {
    return validateConfig(data, source);
  } catch (error) {
    if (!(error instanceof ConfigError)) throw error;
    const located = error.problems.map((problem) => ({ ...problem, line: lineOf(problem.path) }));
    throw new ConfigError(
      source,
      located.sort((a, b) => a.line - b.line),
    );
  }
}

async function readSmallFile(file: string): Promise<Buffer> {
  const bytes = await buffer(createReadStream(file, { end: MAX_CONFIG_BYTES })).catch((error) => {
    throw new Error(READ_ERRORS[codeOf(error) ?? ''] ?? messageOf(error));
  });
  if (bytes.length > MAX_CONFIG_BYTES) throw new Error('the file is larger than the limit of 1 MiB');
  return bytes;
}
