import type { z } from 'zod';
import { ConfigError, type Path, type Problem } from './errors.js';
import { crossCheck } from './rules.js';
import { type Config, configSchema } from './schema.js';
import { withSpelling } from './unexpanded.js';

const KINDS: Record<string, string> = { object: 'a map of settings', record: 'a map', array: 'a list', string: 'text' };

/** Checks plain data and fills in the defaults. Throws a `ConfigError` whose problems have no lines yet. */
export function validateConfig(data: unknown, source = 'config'): Config {
  const result = configSchema.safeParse(data);
  const problems = result.success
    ? crossCheck(result.data)
    : result.error.issues.flatMap((issue) => explain(issue, [], data));
  if (result.success && problems.length === 0) return result.data;
  throw new ConfigError(source, problems);
}

function explain(issue: z.core.$ZodIssue, parent: Path, data: unknown): Problem[] {
  const path = [...parent, ...issue.path];
  if (issue.code === 'unrecognized_keys') {
    const messages = issue.message.split('\n');
    return issue.keys.map((key, index) => ({ path: [...path, key], message: messages[index] }));
  }
  const value = path.reduce((node, step) => (node as Record<PropertyKey, unknown> | undefined)?.[step], data);
  if (value === undefined) return [{ path, message: 'is required' }];
  if (value === null) return [{ path, message: 'has no value' }];
  if (issue.code === 'invalid_union') {
    // The form that the user meant is the one whose complaint is not merely "this is another kind of value".
    const meant = issue.errors.find((issues) => !issues.every(isOtherKind));
    if (meant) return meant.flatMap((inner) => explain(inner, path, data));
  }
  const kind = issue.code === 'invalid_type' ? KINDS[issue.expected] : undefined;
  return [{ path, message: withSpelling(kind ? `expected ${kind}` : issue.message, value) }];
}

function isOtherKind(issue: z.core.$ZodIssue): boolean {
  if (issue.path.length > 0) return false;
  if (issue.code === 'invalid_union') return issue.errors.flat().every(isOtherKind);
  return issue.code === 'invalid_type' || issue.code === 'invalid_value';
}
