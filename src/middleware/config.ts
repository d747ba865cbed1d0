import { readFile } from 'node:fs/promises';
import { ConfigError, type Path, type Problem } from '../config/errors.js';
import type { Config, ConfigInput } from '../config/schema.js';
import { validateConfig } from '../config/validate.js';
import { readYaml } from '../config/yaml.js';
import { type ConfigOrFile, ConfigSource } from '../control/config-source.js';
import { decodeText } from '../util/text.js';

export type MiddlewareConfig = Omit<ConfigInput, 'listen' | 'admin' | 'limits' | 'shutdown' | 'workers'> & {
  /** Not used. It is accepted so that one config can serve the standalone proxy too. */
  readonly listen?: ConfigInput['listen'];
  readonly admin?: false;
};

// A setting that is missing from these lists is refused, so that a new one is never silently ignored.
const TOP = ['listen', 'log', 'trustedProxies', 'via', 'redis', 'routes', 'pools'];
const POOL = [
  ...['key', 'missingKey', 'algorithm', 'vnodes', 'tableSize', 'upstreams', 'discover', 'activeKeys'],
  ...['health', 'flapping', 'allDown', 'retries', 'timeouts', 'affinity', 'slowStart', 'loadFactor'],
];
const UNSUPPORTED = 'is not supported by the middleware';

/** The standalone proxy's validation, without its need for a listener, and with the middleware's refusals. */
export function validateForMiddleware(data: unknown, source = 'config'): Config {
  if (!isMap(data)) return validateConfig(data, source);
  const config = validateConfig({ ...data, listen: 0 }, source);
  const problems = unsupported(config.admin ? data : { ...data, admin: undefined }).map(
    (path): Problem => ({ path, message: UNSUPPORTED }),
  );
  if (problems.length > 0) throw new ConfigError(source, problems);
  return config;
}

/** Watches and reloads as the standalone proxy does, but judges a config by the middleware's rules. */
export class MiddlewareSource extends ConfigSource {
  #current: ConfigOrFile | MiddlewareConfig;

  constructor(source: string | MiddlewareConfig) {
    super(source as ConfigOrFile);
    this.#current = source;
  }

  override async read(): Promise<Config> {
    const source = this.#current;
    // This marks the file for the watch, and reports one that is unreadable or too large. Settings are judged below.
    await super.read().catch((error) => {
      if (!(error instanceof ConfigError) || error.problems.some(({ path }) => path.length === 0)) throw error;
    });
    if (typeof source !== 'string') return validateForMiddleware(source);
    const { data, lineOf } = readYaml(decodeText(await readFile(source)), source, process.env);
    try {
      return validateForMiddleware(data, source);
    } catch (error) {
      if (!(error instanceof ConfigError)) throw error;
      const located = error.problems.map((problem) => ({ ...problem, line: lineOf(problem.path) }));
      throw new ConfigError(source, located);
    }
  }

  override reload(source: ConfigOrFile | MiddlewareConfig = this.#current): Promise<void> {
    this.#current = source;
    return super.reload(source as ConfigOrFile);
  }
}

function unsupported(data: Record<string, unknown>): Path[] {
  return [
    ...beyond(data, TOP, []),
    ...beyond(data.log, ['level'], ['log']),
    ...[data.listen].flat().flatMap((listener) => beyond(listener, ['address'], ['listen'])),
    ...Object.entries(data.pools as object).flatMap(([name, pool]) => beyond(pool, POOL, ['pools', name])),
  ];
}

/** The settings outside `allowed`. */
function beyond(section: unknown, allowed: readonly string[], path: Path): Path[] {
  if (!isMap(section)) return [];
  return Object.keys(section)
    .filter((name) => !allowed.includes(name) && section[name] !== undefined)
    .map((name) => [...path, name]);
}

function isMap(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}
