import { describe, it } from 'vitest';
import { findTool } from '../../scripts/tools.js';

export { findTool };

/** A suite that needs outside programs. Without them it is skipped by name, or fails under CI=true. */
export function describeWith(programs, name, body) {
  const missing = programs.filter((program) => !findTool(program));
  if (missing.length === 0) return describe(name, body);
  const reason = `"${name}" needs ${missing.join(', ')}`;
  if (process.env.CI === 'true') {
    return it(name, () => {
      throw new Error(reason);
    });
  }
  process.stderr.write(`Skipped: ${reason}\n`);
  return describe.skip(name, body);
}
