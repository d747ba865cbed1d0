import { MAX_INPUT } from './mutate.js';

const [STEPS, INDEX, NUMBER, LENGTH] = [0, 1, 2, 3];
const HEADER = 16;

/** The case under way, in memory that both threads see. */
export class Progress {
  #numbers;
  #input;

  constructor(shared = new SharedArrayBuffer(HEADER + MAX_INPUT)) {
    this.shared = shared;
    this.#numbers = new Uint32Array(shared, 0, HEADER / 4);
    this.#input = Buffer.from(shared, HEADER);
  }

  get steps() {
    return Atomics.load(this.#numbers, STEPS);
  }

  begin(index, number, input) {
    this.#numbers[INDEX] = index;
    this.#numbers[NUMBER] = number;
    this.#numbers[LENGTH] = this.#input.write(input, 'latin1');
    Atomics.add(this.#numbers, STEPS, 1);
  }

  current() {
    const numbers = this.#numbers;
    return {
      index: numbers[INDEX],
      number: numbers[NUMBER],
      input: this.#input.toString('latin1', 0, numbers[LENGTH]),
    };
  }
}
