import { once } from 'node:events';
import { dirname } from 'node:path';
import { Worker } from 'node:worker_threads';
import { within } from '../util/async.js';
import { messageOf } from '../util/errors.js';
import { EncodingError } from '../util/text.js';
import { ConfigError } from './errors.js';
import { readSmallText } from './files.js';
import { located, parseConfig, type Validate } from './parse.js';
import type { Parsed } from './parse-thread.js';
import { readPemFiles } from './pem-files.js';
import type { Config } from './schema.js';
import { validateConfig } from './validate.js';
import { type Environment, readYaml, type StandIn } from './yaml.js';

interface LoadOptions {
  readonly validate?: Validate;
  /** Told of each certificate or key file before it is read. */
  readonly onFile?: (file: string) => Promise<void>;
  /** Set when requests are being relayed, and must not wait for a large file to be parsed. */
  readonly busy?: boolean;
}

const LARGE_FILE = 6 * 1024;
const THREAD_MS = 60_000;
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
  { validate, onFile, busy }: LoadOptions = {},
): Promise<Config> {
  const text = await readText(file);
  const apart = busy && !validate && text.length > LARGE_FILE;
  const config = (apart && (await parseInThread(text, file, env))) || parseConfig(text, file, env, { validate });
  const problems = await readPemFiles(config, dirname(file), onFile);
  if (problems.length > 0) throw located(new ConfigError(file, problems), readYaml(text, file, env));
  return config;
}

/** The same for settings given as an object. */
export async function loadObject(
  data: unknown,
  { validate = validateConfig, onFile }: LoadOptions = {},
): Promise<Config> {
  const config = validate(data, 'config');
  const problems = await readPemFiles(config, '.', onFile);
  if (problems.length > 0) throw new ConfigError('config', problems);
  return config;
}

/** For working out placement, as in a pipeline: no key file is read, and a secret that is not set gets a stand-in. */
export async function loadWithoutSecrets(file: string): Promise<Config> {
  const standIn: StandIn = (path) => STAND_INS.get(String(path.findLast((step) => typeof step === 'string')));
  return parseConfig(await readText(file), file, process.env, { standIn });
}

async function readText(file: string): Promise<string> {
  try {
    return await readSmallText(file);
  } catch (error) {
    const line = error instanceof EncodingError ? error.line : undefined;
    throw new ConfigError(file, [{ path: [], line, message: messageOf(error) }]);
  }
}

/** Undefined if no thread could do it. */
async function parseInThread(text: string, file: string, env: Environment): Promise<Config | undefined> {
  let thread: Worker | undefined;
  let parsed: Parsed | undefined;
  try {
    thread = new Worker(new URL('parse-thread.js', import.meta.url), {
      workerData: { text, file, env: { ...env } },
      execArgv: [],
    });
    parsed = (await within(THREAD_MS, once(thread, 'message')))?.[0];
  } catch {
    return undefined;
  } finally {
    void thread?.terminate();
  }
  if (parsed && 'config' in parsed) return parsed.config;
  throw new ConfigError(file, parsed?.problems ?? [{ path: [], message: 'the file took more than a minute to parse' }]);
}
