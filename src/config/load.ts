import { once } from 'node:events';
import { dirname, resolve } from 'node:path';
import { deserialize } from 'node:v8';
import { Worker } from 'node:worker_threads';
import { shortageIn } from '../resources/shortage.js';
import { within } from '../util/async.js';
import { messageOf } from '../util/errors.js';
import { EncodingError } from '../util/text.js';
import { ConfigError, type Finding } from './errors.js';
import { readSmallText } from './files.js';
import { located, type ParsedFile, parseConfig, parseFile, type Validate } from './parse.js';
import type { Parsed } from './parse-thread.js';
import { readPemFiles } from './pem-files.js';
import type { Config } from './schema.js';
import { validateConfig } from './validate.js';
import { findWarnings, type MachineWarnings } from './warnings.js';
import type { Environment, Lines, StandIn } from './yaml.js';

export interface Loaded {
  readonly config: Config;
  /** Apart from the config, since a warning that moves to another line is no change to it. */
  readonly warnings: readonly Finding[];
}

export interface Checks {
  readonly validate?: Validate;
  readonly machineWarnings?: MachineWarnings;
}

interface LoadOptions extends Checks {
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
export async function loadFile(
  file: string,
  env: Environment = process.env,
  { validate, machineWarnings, onFile, busy }: LoadOptions = {},
): Promise<Loaded> {
  const text = await readText(file);
  const apart = busy && !validate && text.length > LARGE_FILE;
  const { config, lines } =
    (apart && (await parseInThread(text, file, env))) || parseFile(text, file, env, { validate });
  if (config.state) config.state.file = resolve(dirname(file), config.state.file);
  const problems = await readPemFiles(config, dirname(file), onFile);
  if (problems.length > 0) throw located(new ConfigError(file, problems), lines);
  return { config, warnings: findWarnings(config, machineWarnings, { file, lines }) };
}

/** The same for settings given as an object. */
export async function loadObject(
  data: unknown,
  { validate = validateConfig, machineWarnings, onFile }: LoadOptions = {},
): Promise<Loaded> {
  const config = validate(data, 'config');
  if (config.state) config.state.file = resolve(config.state.file);
  const problems = await readPemFiles(config, '.', onFile);
  if (problems.length > 0) throw new ConfigError('config', problems);
  return { config, warnings: findWarnings(config, machineWarnings) };
}

/** For a caller with no use for warnings. */
export async function loadConfig(file: string, env?: Environment): Promise<Config> {
  return (await loadFile(file, env)).config;
}

/** For working out placement, as in a pipeline: no key file is read, and a secret that is not set gets a stand-in. */
export async function loadWithoutSecrets(file: string): Promise<Config> {
  const standIn: StandIn = (path) =>
    path.at(-2) === 'headers' ? 'unset' : STAND_INS.get(String(path.findLast((step) => typeof step === 'string')));
  return parseConfig(await readText(file), file, process.env, { standIn });
}

async function readText(file: string): Promise<string> {
  try {
    return await readSmallText(file);
  } catch (error) {
    if (shortageIn(error)) throw error;
    const line = error instanceof EncodingError ? error.line : undefined;
    throw new ConfigError(file, [{ path: [], line, message: messageOf(error) }]);
  }
}

/** Undefined if no thread could do it. */
async function parseInThread(text: string, file: string, env: Environment): Promise<ParsedFile | undefined> {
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
  if (parsed && 'config' in parsed) return { config: parsed.config, lines: unpackedOnUse(parsed.lines) };
  throw new ConfigError(file, parsed?.problems ?? [{ path: [], message: 'the file took more than a minute to parse' }]);
}

function unpackedOnUse(bytes: Uint8Array): Lines {
  let lines: Lines | undefined;
  return {
    get(field) {
      lines ??= deserialize(bytes) as Lines;
      return lines.get(field);
    },
  };
}
