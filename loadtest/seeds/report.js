// What the checkers' reports have in common.
export const list = (counts) =>
  Object.entries(counts)
    .sort(([a], [b]) => a.localeCompare(b))
    .map(([name, count]) => `${name} ${count}`)
    .join(', ') || 'none';
export const time = (ms) => `${ms}`.padStart(6);
export const broken = ({ checks = {} }) => Object.keys(checks).filter((name) => checks[name].count > 0);
export const isBad = (result) => result.error !== undefined || broken(result).length > 0;

export function sum(tables) {
  const total = {};
  for (const table of tables)
    for (const [name, count] of Object.entries(table ?? {})) total[name] = (total[name] ?? 0) + count;
  return total;
}

export function formatProgress(result) {
  const found = broken(result).map((name) => `${name} ${result.checks[name].count}`);
  return `seed ${result.seed}: ${result.error ? 'could not finish' : found.join(', ') || 'ok'}`;
}

/** The mean of a figure over the seeds' results. */
export const mean = (results, name) =>
  Number((results.reduce((all, one) => all + one[name], 0) / (results.length || 1)).toFixed(1));
