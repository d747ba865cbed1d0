// Parsers for the benchmarks' command-line values.
import { InvalidArgumentError } from 'commander';

export function wholeNumber(text) {
  if (!/^[1-9]\d{0,3}$/.test(text)) throw new InvalidArgumentError('Expected a whole number from 1 to 9999.');
  return Number(text);
}

/** Parses a comma-separated list of the keys of `table`, or "all". */
export function namesIn(table) {
  const known = Object.keys(table);
  return (text) => {
    const names = text === 'all' ? known : [...new Set(text.split(','))];
    const unknown = names.find((name) => !known.includes(name));
    if (unknown === undefined) return names;
    throw new InvalidArgumentError(`"${unknown}" is not one of ${known.join(', ')}.`);
  };
}
