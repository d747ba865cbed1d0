import { once } from 'node:events';
import { InvalidArgumentError } from 'commander';
import { codeOf } from '../util/errors.js';
import { printable } from '../util/text.js';

const BATCH = 10_000;

/** Writes lines at the reader's pace. If the reader goes away, as `head` does, the command ends quietly. */
export async function print(lines: readonly string[]): Promise<void> {
  const { stdout } = process;
  if (!stdout.listeners('error').includes(onOutputError)) stdout.on('error', onOutputError);
  for (let at = 0; at < lines.length; at += BATCH) {
    if (!stdout.write(`${lines.slice(at, at + BATCH).join('\n')}\n`)) await once(stdout, 'drain');
  }
}

export function printJson(value: unknown): Promise<void> {
  return print([JSON.stringify(value, null, process.stdout.isTTY ? 2 : undefined)]);
}

/** A key must reach a pipe unchanged, but must not drive a terminal. */
export function shown(key: string): string {
  return process.stdout.isTTY ? printable(key) : key;
}

export function percent(share: number): string {
  return `${(share * 100).toFixed(2)}%`;
}

/** Lines of padded columns. `align` has an "l" or an "r" for each. */
export function table(align: string, rows: readonly (readonly (string | number)[])[]): string[] {
  const cells = rows.map((row) => row.map((cell) => printable(String(cell))));
  const widths = [...align].map((_, column) => cells.reduce((most, row) => Math.max(most, row[column].length), 0));
  const pad = (cell: string, column: number): string =>
    align[column] === 'r' ? cell.padStart(widths[column]) : cell.padEnd(widths[column]);
  return cells.map((row) => `  ${row.map(pad).join('  ')}`.trimEnd());
}

/** Parses a flag's value. */
export function wholeNumber(text: string): number {
  if (!/^[1-9]\d{0,5}$/.test(text)) throw new InvalidArgumentError('Expected a whole number from 1.');
  return Number(text);
}

function onOutputError(error: Error): void {
  if (codeOf(error) === 'EPIPE') process.exit();
  console.error(`ringway: cannot write the output: ${error.message}`);
  process.exit(1);
}
