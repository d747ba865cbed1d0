// Input is text with one byte a character.

/** A little more than a head may hold. */
export const MAX_INPUT = 80_000;
/** Lengths at which a parser has a limit. */
const LIMITS = [107, 4096, 65_536];

/** Where to edit: often the start of a line, so that a whole field can land there. */
export function position(text, random) {
  const at = random.below(text.length + 1);
  return random.oneIn(3) ? text.lastIndexOf('\n', at) + 1 : at;
}

/** A token, or a few bytes that follow `at`. */
export function fragment(text, at, tokens, random) {
  return (random.oneIn(2) && text.slice(at, at + 1 + random.below(random.pick([2, 24])))) || random.pick(tokens);
}

function repeats(text, at, { tokens, random }) {
  const unit = fragment(text, at, tokens, random);
  if (!random.oneIn(40)) return unit.repeat(2 + random.below(16));
  const room = random.pick(LIMITS) - random.below(text.length + 2);
  return unit.repeat(random.oneIn(4) ? 990 + random.below(20) : Math.max(1, Math.floor(room / unit.length)));
}

/** Each gives how many bytes to remove at a position, and what to put there. */
const EDITS = [
  (text, at, { random }) => [1, String.fromCharCode(text.charCodeAt(at) ^ (1 << random.below(8)))],
  (_text, _at, { random }) => [random.below(2), String.fromCharCode(random.below(256))],
  (_text, _at, { random }) => [1 + random.below(random.pick([2, 32])), ''],
  (_text, _at, { tokens, random }) => [0, random.pick(tokens)],
  (_text, _at, { tokens, random }) => [random.below(8), random.pick(tokens)],
  (text, at, source) => [0, repeats(text, at, source)],
  (text, _at, { corpus, random }) => {
    const other = random.pick(corpus);
    const from = position(other, random);
    return random.oneIn(2) ? [text.length, other.slice(from)] : [0, other.slice(from, position(other, random))];
  },
];

/** An entry of `source.corpus` after up to six edits. */
export function mutate(source) {
  const { corpus, random } = source;
  let text = random.pick(corpus);
  for (let left = random.pick([0, 1, 1, 1, 1, 1, 1, 2, 2, 2, 2, 3, 3, 6]); left > 0; left--) {
    const at = position(text, random);
    const [remove, insert] = random.pick(EDITS)(text, at, source);
    text = (text.slice(0, at) + insert + text.slice(at + remove)).slice(0, MAX_INPUT);
  }
  return text;
}

/** Sizes of reads, to be repeated until the input is used up. */
export function readSizes(text, random) {
  const largest = random.pick([text.length > 4096 ? 500 : 1, 4, 40, text.length + 1]);
  return Array.from({ length: 1 + random.below(6) }, () => 1 + random.below(largest));
}
