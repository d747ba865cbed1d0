import { printable } from '../util/text.js';

export type Path = readonly PropertyKey[];

export interface Problem {
  readonly path: Path;
  readonly message: string;
  readonly line?: number;
}

/** A problem as people are shown it. Settings given as an object have no file and no lines. */
export interface Finding {
  readonly file?: string;
  readonly line?: number;
  readonly field?: string;
  readonly cause: string;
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
    const lines = problems
      .slice(0, MOST_SHOWN)
      .map(({ path, message, line }) => formatFinding({ file: source, line, field: formatPath(path), cause: message }));
    if (problems.length > MOST_SHOWN) lines.push(`and ${problems.length - MOST_SHOWN} more`);
    super(lines.join('\n'));
  }
}

export function formatFinding({ file, line, field, cause }: Finding): string {
  return printable([line ? `${file}:${line}` : file, field, cause].filter(Boolean).join(': '));
}

/** The step to an item of a list that may have been written as its only item. */
export function placeIn(list: readonly unknown[], index: number): Path {
  return list.length > 1 ? [index] : [];
}

export function formatPath(path: Path): string {
  const steps = path.map((step) => (typeof step === 'number' ? `[${step}]` : `.${String(step)}`));
  return steps.join('').replace(/^\./, '');
}
