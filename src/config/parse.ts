import { ConfigError } from './errors.js';
import type { Config } from './schema.js';
import { validateConfig } from './validate.js';
import { type Environment, readYaml, type StandIn, type YamlFile } from './yaml.js';

export type Validate = (data: unknown, source: string) => Config;

interface ParseOptions {
  readonly validate?: Validate;
  readonly standIn?: StandIn;
}

export function parseConfig(
  text: string,
  source = 'config',
  env: Environment = process.env,
  options: ParseOptions = {},
): Config {
  const yaml = readYaml(text, source, env, options.standIn);
  try {
    return (options.validate ?? validateConfig)(yaml.data, source);
  } catch (error) {
    throw error instanceof ConfigError ? located(error, yaml) : error;
  }
}

export function located({ source, problems }: ConfigError, { lineOf }: YamlFile): ConfigError {
  const withLines = problems.map((problem) => ({ ...problem, line: lineOf(problem.path) }));
  return new ConfigError(
    source,
    withLines.sort((a, b) => a.line - b.line),
  );
}
