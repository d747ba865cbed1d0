import { randomFrom } from '../random.js';
import { checkGrowth } from './growth.js';
import { fragment, mutate, position, readSizes } from './mutate.js';

const MAX_CORPUS = 2000;
const MAX_KEPT_LENGTH = 1500;
const MAX_OUTCOMES = 100_000;
const GROW_EVERY = 100;

/**
 * The cases of one target, which depend on the seed alone. A target has:
 * - `seeds(seed)` and `tokens`, to mutate from;
 * - `check(text, sizes)`, which throws on a finding, and gives an `outcome` and whether the text was `accepted`;
 * - `parse(text, sizes)`, which runs our code alone, to be timed;
 * - optionally `streams` if it takes input in pieces, `validSeeds` if it must accept them, and a `share` of the time.
 */
export class Campaign {
  cases = 0;
  #accepted = 0;
  #grown = 0;
  #outcomes = new Set();
  #source;
  #seeds;
  #valid;
  #announce;

  constructor(target, seed, announce) {
    this.target = target;
    this.#source = { corpus: target.seeds(seed), tokens: target.tokens, random: randomFrom(seed) };
    this.#seeds = this.#source.corpus.length;
    this.#valid = new Set(target.validSeeds ? this.#source.corpus : []);
    this.#announce = (input) => {
      announce(this.cases, input);
      return input;
    };
  }

  get totals() {
    return { cases: this.cases, accepted: this.#accepted, outcomes: this.#outcomes.size, grown: this.#grown };
  }

  async step() {
    this.cases++;
    const text = this.#announce(mutate(this.#source));
    const { outcome, accepted } = await this.target.check(text, readSizes(text, this.#source.random));
    if (accepted) this.#accepted++;
    else if (this.#valid.has(text)) throw new Error(`valid input is refused: ${outcome}`);
    if (!this.#outcomes.has(outcome) && this.#outcomes.size < MAX_OUTCOMES) {
      this.#outcomes.add(outcome);
      if (text.length <= MAX_KEPT_LENGTH) this.#keep(text);
    }
    if (this.cases % GROW_EVERY === 0) this.#grow();
  }

  /** A full corpus gives up a random entry, but never a seed. */
  #keep(text) {
    const { corpus, random } = this.#source;
    corpus[corpus.length < MAX_CORPUS ? corpus.length : this.#seeds + random.below(MAX_CORPUS - this.#seeds)] = text;
  }

  #grow() {
    const { corpus, tokens, random } = this.#source;
    const text = random.pick(corpus);
    const at = position(text, random);
    const unit = fragment(text, at, tokens, random) + (random.oneIn(3) ? random.pick(tokens) : '');
    const sizes = this.target.streams && random.oneIn(8) ? [1] : [Infinity];
    this.#grown++;
    checkGrowth(
      (input) => this.target.parse(input, sizes),
      (length) => this.#announce(text.slice(0, at) + unit.repeat(length / unit.length) + text.slice(at)),
    );
  }
}
