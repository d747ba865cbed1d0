import { dirname } from 'node:path';
import { messageOf } from '../util/errors.js';
import { EncodingError } from '../util/text.js';
import { ConfigError } from './errors.js';
import { readSmallText } from './files.js';
import { readPemFiles } from './pem-files.js';
import type { Config } from './schema.js';
import { validateConfig } from './validate.js';
import { type Environment, readYaml, type StandIn, type YamlFile } from './yaml.js';

export type Validate = (data: unknown, source: string) => Config;

export interface LoadOptions {
  readonly validate?: Validate;
  /** Told of each certificate or key file before it is read. */
  readonly onFile?: (file: string) => Promise<void>;
}

const STAND_INS = new Map([
  ['token', 'unset'],
  ['password', 'unset'],
  ['secret', 'this secret is not set'],
  ['url', 'redis://unset'],
]);

/** Reads and validates a config file. Throws a `ConfigError` that names file, line, field and cause. */
export async function loadConfig(
  file: string,
  env: Environment = process.env,
  options: LoadOptions = {},
): Promise<Config> {
  const yaml = readYaml(await readText(file), file, env);
  return complete(yaml.data, file, dirname(file), options).catch((error) => {
    throw located(error, yaml);
  });
}

/** The same for settings given as an object. */
export function loadObject(data: unknown, options: LoadOptions = {}): Promise<Config> {
  return complete(data, 'config', '.', options);
}

/** For working out placement, as in a pipeline: no key file is read, and a secret whose variable is not set gets a stand-in. */
export async function loadWithoutSecrets(file: string): Promise<Config> {
  const standIn: StandIn = (path) => STAND_INS.get(String(path.findLast((step) => typeof step === 'string')));
  return parseConfig(await readText(file), file, process.env, standIn);
}

export function parseConfig(
  text: string,
  source = 'config',
  env: Environment = process.env,
  standIn?: StandIn,
): Config {
  const yaml = readYaml(text, source, env, standIn);
  try {
    return validateConfig(yaml.data, source);
  } catch (error) {
    throw located(error, yaml);
  }
}

async function complete(
  data: unknown,
  source: string,
  folder: string,
  { validate = validateConfig, onFile }: LoadOptions,
): Promise<Config> {
  const config = validate(data, source);
  const problems = await readPemFiles(config, folder, onFile);
  if (problems.length > 0) throw new ConfigError(source, problems);
  return config;
}

async function readText(file: string): Promise<string> {
  try {
    return await readSmallText(file);
  } catch (error) {
    const line = error instanceof EncodingError ? error.line : undefined;
    throw new ConfigError(file, [{ path: [], line, message: messageOf(error) }]);
  }
}

function located(error: unknown, { lineOf }: YamlFile): unknown {
  if (!(error instanceof ConfigError)) return error;
  const problems = error.problems.map((problem) => ({ ...problem, line: lineOf(problem.path) }));
  return new ConfigError(
    error.source,
    problems.sort((a, b) => a.line - b.line),
  );
}
