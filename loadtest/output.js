import { availableParallelism, cpus } from 'node:os';

export function describeMachine() {
  return `${availableParallelism()} CPUs, ${cpus()[0].model}, Node ${process.versions.node}`;
}

export function formatSpread({ median, min, max }, digits) {
  return `${median.toFixed(digits)} (${min.toFixed(digits)}-${max.toFixed(digits)})`;
}

/** A Markdown table that also reads well in a terminal. `columns` maps each heading to a function of the row. */
export function formatTable(columns, rows) {
  const cells = [Object.keys(columns), ...rows.map((row) => Object.values(columns).map((cell) => cell(row)))];
  const widths = cells[0].map((_, at) => Math.max(...cells.map((line) => line[at].length)));
  const pad = (cell, at) => (at === 0 ? cell.padEnd(widths[at]) : cell.padStart(widths[at]));
  const rule = widths.map((width, at) => (at === 0 ? '-'.repeat(width) : ':'.padStart(width, '-')));
  return [cells[0], rule, ...cells.slice(1)].map((line) => `| ${line.map(pad).join(' | ')} |`).join('\n');
}
