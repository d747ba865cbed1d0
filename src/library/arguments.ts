// Callers in plain JavaScript have no compiler, so the library checks what it is given.

export function checkOptions(options: unknown, known: readonly string[]): void {
  if (typeof options !== 'object' || options === null) throw new TypeError('options must be an object');
  const unknown = Object.keys(options).find((name) => !known.includes(name));
  if (unknown !== undefined) throw new TypeError(`unknown option "${unknown}"; expected ${known.join(', ')}`);
}

/** A string is iterable too, but nobody means its characters. */
export function checkList(list: unknown, name: string): void {
  if (typeof list !== 'object' || list === null || !(Symbol.iterator in list)) {
    throw new TypeError(`${name} must be an array or another iterable`);
  }
}

export function checkKey(key: unknown): string {
  if (typeof key !== 'string') throw new TypeError(`a key must be a string, not ${typeof key}`);
  return key;
}
