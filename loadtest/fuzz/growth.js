// Finds cost that grows faster than the input, by repeating a pattern to n, 4n and 16n bytes.
const LENGTHS = [3500, 14_000, 56_000];
/** Below this, the clock and the garbage collector say more than the parser does. */
const FLOOR_MS = 10;
const CONFIRMATIONS = 7;

export function cpuMs() {
  const { user, system } = process.cpuUsage();
  return (user + system) / 1000;
}

/** Throws if the longest input is slow, and costs 10 times the middle one and 100 times the shortest. */
export function checkGrowth(parse, grow) {
  const cost = (length) => {
    const input = grow(length);
    const before = cpuMs();
    parse(input);
    return cpuMs() - before;
  };
  // Noise only ever adds time, so the least of several rounds is the nearest to the truth.
  const least = LENGTHS.map(() => Infinity);
  for (let round = 0; round < CONFIRMATIONS; round++) {
    for (const index of [2, 1, 0]) {
      least[index] = Math.min(least[index], cost(LENGTHS[index]));
      if (least[2] < FLOOR_MS) return;
    }
    if (least[2] < 10 * least[1] || least[2] < 100 * least[0]) return;
  }
  cost(LENGTHS[2]);
  const costs = LENGTHS.map((length, index) => `${least[index].toFixed(1)} ms for ${length} bytes`);
  throw new Error(`the cost is worse than linear: ${costs.join(', ')}`);
}
