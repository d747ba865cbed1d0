import { createReadStream } from 'node:fs';
import { buffer } from 'node:stream/consumers';
import { fileProblem, messageOf } from '../util/errors.js';
import { decodeText, EncodingError } from '../util/text.js';
import { ConfigError } from './errors.js';
import type { Config } from './schema.js';
import { validateConfig } from './validate.js';
import { type Environment, readYaml, type StandIn } from './yaml.js';

export const MAX_CONFIG_BYTES = 1024 * 1024;

const STAND_INS = new Map([
  ['token', 'unset'],
  ['secret', 'this secret is not set'],
]);

/** Reads and validates a config file. Throws a `ConfigError` that names file, line, field and cause. */
export async function loadConfig(file: string, env: Environment = process.env): Promise<Config> {
  return parseConfig(await readText(file), file, env);
}

/** For working out placement, as in a pipeline: a secret whose variable is not set gets a stand-in. */
export async function loadWithoutSecrets(file: string): Promise<Config> {
  return parseConfig(await readText(file), file, process.env, (path) =>
    STAND_INS.get(String(path.findLast((step) => typeof step === 'string'))),
  );
}

async function readText(file: string): Promise<string> {
  try {
    return decodeText(await readSmallFile(file));
  } catch (error) {
    const line = error instanceof EncodingError ? error.line : undefined;
    throw new ConfigError(file, [{ path: [], line, message: messageOf(error) }]);
  }
}

export function parseConfig(
  text: string,
  source = 'config',
  env: Environment = process.env,
  standIn?: StandIn,
): Config {
  const { data, lineOf } = readYaml(text, source, env, standIn);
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
    throw new Error(fileProblem(error));
  });
  if (bytes.length > MAX_CONFIG_BYTES) throw new Error('the file is larger than the limit of 1 MiB');
  return bytes;
}
