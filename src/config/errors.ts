import { printable } from '../util/text.js';

export type Path = readonly PropertyKey[];

export interface Problem {
  readonly path: Path;
  readonly message: string;
  readonly line?: number;
}

export type Refuse = (path: Path, message: string) => void;

const MOST_SHOWN = 20;

/** A config that cannot be used. Its message has a line for each problem: `file:line: field: cause`. */
export class ConfigError extends Error {
  override readonly name = 'ConfigError';

  constructor(
    readonly source: string,
    readonly problems: readonly Problem[],
  ) {
    const lines = problems.slice(0, MOST_SHOWN).map(({ path, message, line }) => {
      const parts = [line ? `${source}:${line}` : source, formatPath(path), message];
      return printable(parts.filter(Boolean).join(': '));
    });
    if (problems.length > MOST_SHOWN) lines.push(`and ${problems.length - MOST_SHOWN} more`);
    super(lines.join('\n'));
  }
}

export function formatPath(path: Path): string {
  const steps = path.map((step) => (typeof step === 'number' ? `[${step}]` : `.${String(step)}`));
  return steps.join('').replace(/^\./, '');
}
