import { ConfigError } from './errors.js';
import type { Config } from './schema.js';
import { validateConfig } from './validate.js';
import { type Environment, type Lines, lineOf, readYaml, type StandIn } from './yaml.js';

export type Validate = (data: unknown, source: string) => Config;

interface ParseOptions {
  readonly validate?: Validate;
  readonly standIn?: StandIn;
}

export interface ParsedFile {
  readonly config: Config;
  readonly lines: Lines;
}

export function parseConfig(
  text: string,
  source = 'config',
  env: Environment = process.env,
  options?: ParseOptions,
): Config {
  return parseFile(text, source, env, options).config;
}

export function parseFile(text: string, source: string, env: Environment, options: ParseOptions = {}): ParsedFile {
  const { data, lines } = readYaml(text, source, env, options.standIn);
  try {
    return { config: (options.validate ?? validateConfig)(data, source), lines };
  } catch (error) {
    throw error instanceof ConfigError ? located(error, lines) : error;
  }
}

export function located({ source, problems }: ConfigError, lines: Lines): ConfigError {
  const withLines = problems.map((problem) => ({ ...problem, line: lineOf(lines, problem.path) }));
  return new ConfigError(
    source,
    withLines.sort((a, b) => a.line - b.line),
  );
}
